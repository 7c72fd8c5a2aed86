import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const setupFiles = ['test/support/setup.ts'];

export default defineConfig({
  test: {
    globalSetup: 'test/support/fresh-build.ts',
    projects: [
      {
        // Needs Node alone.
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**'],
          // The default leaves one core idle, which on two is half of them.
          maxWorkers: availableParallelism(),
          sequence: { groupOrder: 1 },
          // Loading the source again for every file would take longer than most files' tests.
          isolate: false,
          setupFiles,
          testTimeout: 60_000,
          hookTimeout: 60_000,
        },
      },
      {
        // Needs the programs in .ci/packages.
        test: {
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          // Much of their time is spent waiting for another program.
          maxWorkers: 2,
          sequence: { groupOrder: 2 },
          setupFiles,
          testTimeout: 300_000,
          hookTimeout: 900_000,
        },
      },
    ],
  },
});
