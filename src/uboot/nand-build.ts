/**
 * Mainline's fastboot is built for MMC or for NAND. Asked for the size of a partition that it does not have, a NAND build
 * reads through a pointer that it never set (`getvar_get_part_info` in fb_getvar.c), which can crash it.
 */
import type { FastbootClient } from '../fastboot/client.js';
import type { UBoot } from './uboot.js';

/** Only such a name is put into a U-Boot command. */
const PLAIN_NAME = /^\w[\w.-]*$/;

const answers = new WeakMap<FastbootClient, boolean>();

/** For mainline only. Just a build for MMC knows `partition-type`. */
export async function isBuiltForNand(client: FastbootClient): Promise<boolean> {
  const answer =
    answers.get(client) ?? (await client.request('getvar:partition-type:')).text === 'Variable not implemented';
  answers.set(client, answer);
  return answer;
}

/** The size of one of U-Boot's own targets: undefined if it has none of that name, `unknown` if it cannot be asked. */
export async function targetBytes(
  { client, shell, quirks }: UBoot,
  name: string,
): Promise<number | 'unknown' | undefined> {
  if (quirks.nandProbe === 'partition-type' && (await isBuiltForNand(client))) {
    if (!shell || !PLAIN_NAME.test(name)) return 'unknown';
    // This looks the name up as fastboot does, and comes with every build for NAND.
    if (!(await shell.run(`chpart ${name}`))) return undefined;
  }
  return client.getNumber(`partition-size:${name}`);
}
