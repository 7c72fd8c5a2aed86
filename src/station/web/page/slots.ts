/** The wall of tiles, laid out so that all of them fit the screen. */
import type { StationSnapshot } from '../../snapshot.js';
import { find, setText } from './dom.js';
import { type Act, Tile } from './tile.js';

/** The shape that a tile's contents are made for, width over height. */
const TILE_ASPECT = 1.1;
/** Narrower than this, a verdict does not fit, and the wall scrolls instead. */
const MIN_TILE_WIDTH_PX = 120;
/** A row of tiles.css at its lowest, with its gap. */
const MIN_ROW_HEIGHT_PX = 140;
/** A layout with no gap in its last row wins unless its tiles are this much smaller. */
const FULL_ROWS_BONUS = 1.1;

/** The count of columns that gives the largest tiles, among those that need no scrolling if there are any. */
function bestColumns(count: number, width: number, height: number): number {
  const size = (columns: number): number =>
    Math.min(width / columns, (TILE_ASPECT * height) / Math.ceil(count / columns)) *
    (count % columns === 0 ? FULL_ROWS_BONUS : 1);
  let best = 1;
  for (let columns = 2; columns <= Math.min(count, width / MIN_TILE_WIDTH_PX); columns++) {
    const scrolls = Math.ceil(count / best) * MIN_ROW_HEIGHT_PX > height;
    if (scrolls || size(columns) >= size(best)) best = columns;
  }
  return best;
}

export class Slots {
  private readonly wall = find('#slots');
  private tiles = new Map<string, Tile>();
  private lastNews = new Set<string>();

  constructor(private readonly act: Act) {
    new ResizeObserver(() => this.layOut()).observe(this.wall);
  }

  show({ slots, state, scans }: StationSnapshot): void {
    find('#line').classList.toggle('scans', scans);
    if (slots.map(({ name }) => name).join() !== [...this.tiles.keys()].join()) {
      this.tiles = new Map(slots.map((slot) => [slot.name, this.tiles.get(slot.name) ?? new Tile(slot, this.act)]));
      this.wall.replaceChildren(...[...this.tiles.values()].map(({ root }) => root));
      this.layOut();
    }
    for (const slot of slots) this.tiles.get(slot.name)?.show(slot, state === 'stopped');
    this.announce();
  }

  forget(): void {
    for (const tile of this.tiles.values()) tile.forget();
    setText(find('#announcer'), '');
    this.lastNews.clear();
  }

  /** Marks the slot that the next label goes to. */
  choose(name: string | undefined): void {
    for (const [each, { root }] of this.tiles) root.ariaCurrent = each === name ? 'true' : null;
  }

  private layOut(): void {
    const { wall, tiles } = this;
    wall.style.setProperty('--columns', String(bestColumns(tiles.size, wall.clientWidth, wall.clientHeight)));
  }

  private announce(): void {
    const news = new Set([...this.tiles.values()].map((tile) => tile.news));
    const fresh = [...news].filter((text) => text !== '' && !this.lastNews.has(text));
    const isOutdated = [...this.lastNews].some((text) => text !== '' && !news.has(text));
    if (fresh.length > 0 || isOutdated) setText(find('#announcer'), fresh.join(' '));
    this.lastNews = news;
  }
}
