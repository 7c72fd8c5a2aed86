/** Follows a board's boot on its console, logs in and starts the agent, without disturbing the boot loader. */
import { type Clock, sleep } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { Agent, type ShellChannel } from './agent.js';
import { AGENT_BANNER } from './agent-script.js';
import type { SerialSpec } from './board-link.js';
import { KERNEL_MESSAGE, plainText } from './console-text.js';
import { loginRefused, noShell } from './errors.js';

const TICK_MS = 250;
/** The wait before answering a prompt: a second prompt may follow, and `login` must first switch the echo off. */
const SETTLE_MS = 150;
/** Enter brings back a prompt that was printed before we listened, or was buried by kernel messages. */
const ENTER_AFTER_SILENCE_MS = 1500;
const ENTER_DESPITE_OUTPUT_MS = 5000;
/** In the boot loader Enter would stop autoboot, and at a login it would be an empty password, so it comes later. */
const ENTER_WHEN_RISKY_MS = 10_000;
/** A U-Boot prompt may be left over from before a reset. Only one that stays this long means that booting stopped. */
const STUCK_MS = 5000;
const AGENT_START_MS = 5000;
/** A login is tried again, because a character lost on the line looks like a wrong password. */
const MAX_REFUSALS = 2;
const RECENT_CHARACTERS = 2000;
const CTRL_C = '\x03';

const BOOT_STAGE = /(?<loader>U-Boot (?:SPL )?20\d\d|stop autoboot)|Starting kernel|Booting Linux|login: /g;
const QUESTION =
  /(?<!ast |ailed )(?<login>login: ?)(?![\s\S]*(?:login|assword): ?)|(?<password>assword: ?)(?![\s\S]*(?:login|assword): ?)/;

type Prompt = 'login' | 'password' | 'shell' | 'old-agent' | 'u-boot';

/** One attempt to get from whatever the console is doing to a running agent. */
export class Login {
  /** Output since we last typed. */
  private recent = '';
  private inBootLoader = false;
  private lastTyped: 'nothing' | 'enter' | 'user' | 'password' | 'other' = 'nothing';
  private refusals = 0;
  private receivedAtMs: number;
  private typedAtMs: number;
  /** Whether we logged in, and so should log out. */
  loggedIn = false;

  constructor(
    private readonly channel: ShellChannel,
    private readonly spec: SerialSpec,
    private readonly clock: Clock,
    private readonly signal: AbortSignal | undefined,
  ) {
    this.receivedAtMs = clock.nowMs();
    this.typedAtMs = clock.nowMs();
  }

  async run(): Promise<Agent> {
    const endMs = this.clock.nowMs() + this.spec.timeoutMs;
    while (this.clock.nowMs() < endMs) {
      await this.channel.output.until((text) => text || undefined, TICK_MS, this.signal);
      const first = this.listen();
      if (first === undefined) {
        this.pressEnterIfDue();
        continue;
      }
      await sleep(this.clock, SETTLE_MS, this.signal);
      // A prompt that we asked for counts even if a kernel message has followed it.
      const asked = first === 'shell' && this.lastTyped !== 'nothing' && !this.inBootLoader;
      const agent = await this.answer(this.listen() ?? (asked ? first : undefined));
      if (agent) return agent;
    }
    throw this.timedOut();
  }

  /** Takes in new output, and says what the board is waiting for. */
  private listen(): Prompt | undefined {
    const received = this.channel.output.take();
    this.channel.log.add(received);
    if (received !== '') this.receivedAtMs = this.clock.nowMs();
    const heard = this.recent + received;
    const stage = [...heard.matchAll(BOOT_STAGE)].at(-1);
    const inBootLoader = stage ? stage.groups?.loader !== undefined : this.inBootLoader;
    if (this.inBootLoader && !inBootLoader) this.typedAtMs = this.clock.nowMs();
    this.inBootLoader = inBootLoader;
    this.recent = heard.replace(KERNEL_MESSAGE, '').slice(-RECENT_CHARACTERS);

    const text = plainText(this.recent);
    const lastLine = text.slice(text.lastIndexOf('\n') + 1);
    if (/^(?:u-boot)?=> +$/.test(lastLine) || (this.inBootLoader && /[>#] +$/.test(lastLine))) return 'u-boot';
    if (this.inBootLoader) return undefined;
    if (text.includes(AGENT_BANNER)) return 'old-agent';
    const { prompt } = this.spec;
    if (prompt === undefined ? /[#$] $/.test(lastLine) : lastLine.trimEnd().endsWith(prompt)) return 'shell';
    const question = QUESTION.exec(text);
    // With automatic login, the name follows the question.
    if (!question || text.includes('(automatic login)', question.index)) return undefined;
    return question.groups?.login === undefined ? 'password' : 'login';
  }

  private async answer(prompt: Prompt | undefined): Promise<Agent | undefined> {
    if (prompt === 'shell') return this.startAgent();
    if (prompt === 'old-agent') this.type('exit\r', 'other');
    if (prompt === 'login') this.giveUser();
    if (prompt === 'password') this.givePassword();
    if (prompt === 'u-boot') this.leaveUBoot();
    return undefined;
  }

  private giveUser(): void {
    const { user, path } = this.spec;
    const refused = this.lastTyped === 'password' || (this.lastTyped === 'user' && /incorrect/i.test(this.recent));
    if (refused && ++this.refusals === MAX_REFUSALS) {
      throw loginRefused(`the board on ${path} refused the login of ${user}`, this.passwordHint());
    }
    this.type(`${user}\r`, 'user');
  }

  private givePassword(): void {
    // The question may be for a name that somebody else, or noise, has typed.
    if (this.lastTyped !== 'user') this.type('\r', 'other');
    else this.type(`${this.spec.password ?? ''}\r`, 'password');
  }

  private passwordHint(): string {
    return this.spec.password === undefined
      ? 'It asks for a password: set shell.password in the recipe.'
      : 'Check shell.user and shell.password in the recipe.';
  }

  private leaveUBoot(): void {
    const stoppedByUs = this.lastTyped === 'enter' && this.inBootLoader && /autoboot[^\n]*\s*[^\n]*$/.test(this.recent);
    if (stoppedByUs) this.type('boot\r', 'other');
    else if (this.clock.nowMs() - this.receivedAtMs >= STUCK_MS) throw this.stoppedInUBoot();
  }

  private async startAgent(): Promise<Agent | undefined> {
    this.loggedIn ||= this.lastTyped === 'user' || this.lastTyped === 'password';
    const agent = await Agent.start(this.channel, AGENT_START_MS, this.signal);
    if (agent) return agent;
    if (this.channel.output.text.includes("Unknown command 'sh'")) throw this.stoppedInUBoot();
    // Enter ends a loader that waits for its script, and Ctrl-C a line that lost its closing quote.
    this.type(`\r\r${CTRL_C}`, 'enter');
    return undefined;
  }

  private pressEnterIfDue(): void {
    const sinceTypedMs = this.clock.nowMs() - this.typedAtMs;
    const silentMs = Math.min(this.clock.nowMs() - this.receivedAtMs, sinceTypedMs);
    const loggingIn = this.lastTyped === 'user' || this.lastTyped === 'password';
    let due = silentMs >= ENTER_AFTER_SILENCE_MS || sinceTypedMs >= ENTER_DESPITE_OUTPUT_MS;
    if (loggingIn) due = sinceTypedMs >= ENTER_WHEN_RISKY_MS;
    if (this.inBootLoader) due = silentMs >= ENTER_WHEN_RISKY_MS;
    if (due) this.type('\r', 'enter');
  }

  private type(text: string, what: 'enter' | 'user' | 'password' | 'other'): void {
    this.channel.send(text);
    this.recent = '';
    this.lastTyped = what;
    this.typedAtMs = this.clock.nowMs();
  }

  private stoppedInUBoot(): RunError {
    const message = `the board on ${this.spec.path} is at U-Boot's prompt; ${this.channel.log.lastOutput()}`;
    return new RunError('boot-stopped', message, {
      hint: "Check U-Boot's bootcmd, and that the kernel and device tree are where it looks for them.",
    });
  }

  private timedOut(): RunError {
    const { path, timeoutMs, baud } = this.spec;
    const log = this.channel.log.text();
    const garbled = (log.match(/\ufffd|\\x/g)?.length ?? 0) > log.length / 10;
    let hint =
      'Check that the image starts a login on this console. If its prompt ends in neither # nor $, set shell.prompt.';
    if (log.trim() === '') hint = "Check that this is the board's console port, its wiring and the board's power.";
    if (garbled) hint = `The output is garbled: check that the console runs at ${baud} baud.`;
    if (log.includes('Kernel panic')) hint = 'The kernel panicked: check bootargs and the root file system.';
    return noShell(path, timeoutMs, this.channel.log.lastOutput(), hint);
  }
}
