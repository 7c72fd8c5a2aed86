-- A database as release 0.1 leaves it. Every later release must open it, so this file never changes.
create table flashline_format (version integer not null);
create table attempts (id text primary key, started_ms bigint not null, duration_ms bigint, station text not null,
  slot text not null, recipe text not null, verdict text not null, cause text, first_try integer not null,
  chip_id text, serial text, mac text);
create index attempts_by_time on attempts (started_ms, id, verdict, cause, station, slot, recipe);
create index attempts_by_chip on attempts (chip_id);
create index attempts_by_serial on attempts (serial);
create index attempts_by_mac on attempts (mac);
create index attempts_by_slot on attempts (station, slot, verdict, cause, first_try, recipe, started_ms);
create index attempts_by_duration on attempts (verdict, duration_ms, started_ms, station, slot, recipe);
create table documents (attempt_id text primary key references attempts (id), json text not null);
create table attachments (attempt_id text not null references attempts (id), name text not null,
  media_type text not null, gzip blob not null, primary key (attempt_id, name));
create table heartbeats (attempt_id text primary key references attempts (id), host text not null,
  pid integer not null, seen_ms bigint not null);
create table boards (id text primary key, chip_id text unique, created_ms bigint not null);
create table identities (kind text not null, folded text not null, value text not null,
  board_id text not null references boards (id), position integer not null,
  primary key (kind, folded), unique (board_id, kind, position));
create table pool_cursors (fingerprint text primary key, next_index bigint not null);

insert into flashline_format values (1);
insert into attempts values
  ('a1', 1767225600000, 30000, 'line-1', 'A', 'product', 'pass', null, 1, '00aa', 'UQ7-00001', '02:00:00:00:10:fe'),
  ('a2', 1767225660000, null, 'line-1', 'A', 'product', 'aborted', null, 0, null, 'UQ7-00002', null);
insert into documents values
  ('a1', '{"id":"a1","verdict":"pass","verified":true,"serial":"UQ7-00001","mac":"02:00:00:00:10:fe","macs":["02:00:00:00:10:fe"],"chipId":"00aa","station":"line-1","slot":"A","port":"1-2","startedAt":"2026-01-01T00:00:00.000Z","recipe":"product","recipeHash":"ab12","imageHashes":{"rootfs":"cd34"},"stages":[{"name":"write","durationMs":20000}],"retries":0,"attachments":[{"name":"console.log","mediaType":"text/plain","sizeBytes":6,"kept":"whole"}],"finishedAt":"2026-01-01T00:00:30.000Z","durationMs":30000}'),
  ('a2', '{"id":"a2","verdict":"aborted","verified":false,"serial":"UQ7-00002","station":"line-1","slot":"A","port":"1-2","startedAt":"2026-01-01T00:01:00.000Z","recipe":"product","recipeHash":"ab12","imageHashes":{"rootfs":"cd34"},"stages":[],"retries":0,"attachments":[]}');
insert into attachments values ('a1', 'console.log', 'text/plain', x'1f8b0800000000000003cbc94fcfccb30200902e130906000000');
insert into heartbeats values ('a2', 'line-1', 4242, 1767225665000);
insert into boards values ('b1', '00aa', 1767225600000), ('b2', null, 1767225660000);
insert into identities values
  ('serial', 'UQ7-00001', 'UQ7-00001', 'b1', 0),
  ('mac', '02:00:00:00:10:FE', '02:00:00:00:10:fe', 'b1', 0),
  ('serial', 'UQ7-00002', 'UQ7-00002', 'b2', 0);
