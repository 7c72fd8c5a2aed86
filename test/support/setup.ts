// Runs before every test file: seeds property tests, and keeps tests out of the user's cache and records.
import fc from 'fast-check';
import { afterAll } from 'vitest';
import { removeScratch, scratch } from './scratch.js';

fc.configureGlobal({ seed: 20_150_701 });
process.env.TZ = 'UTC';
process.env.XDG_CACHE_HOME = scratch();
process.env.XDG_DATA_HOME = scratch();
afterAll(removeScratch);
