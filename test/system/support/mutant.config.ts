// Runs the verifier's tests on source that is changed as it loads, as MUTANT says: [file, from, to].
import { defineConfig } from 'vitest/config';

const [file, from, to] = JSON.parse(process.env.MUTANT);

export default defineConfig({
  plugins: [
    { name: 'mutant', enforce: 'pre', transform: (code, id) => (id.endsWith(file) ? code.replace(from, to) : code) },
  ],
  test: { include: ['test/job/verify.test.ts'], setupFiles: ['test/support/setup.ts'], testTimeout: 120_000, bail: 1 },
});
