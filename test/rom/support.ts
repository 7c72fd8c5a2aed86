// Loaders from bytes.
import path from 'node:path';
import { prepareLoader } from '../../src/rom/prepare-loader.js';
import { scratch } from '../support/scratch.js';

/** Prepares `files` (name to content), in their order. */
export function loaderOf(files, options = {}) {
  const dir = scratch(files);
  return prepareLoader({ files: Object.keys(files).map((name) => path.join(dir, name)), ...options });
}
