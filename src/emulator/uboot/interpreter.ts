/** U-Boot's two command line parsers: hush (common/cli_hush.c) and the simple one (common/cli_simple.c). */

/** What a line is run against. */
export interface Executor {
  variable(name: string): string | undefined;
  /** `name=value`, under hush. */
  assign(name: string, value: string): void;
  execute(argv: string[]): boolean;
  print(text: string): void;
  /** If the last command still serves USB, as `fastboot` does, keeps `rest` for when it ends, and returns true. */
  postpone(rest: () => void): boolean;
}

/** `SYS_CBSIZE` on i.MX6 and 7. */
export const LINE_BYTES = 512;

const HUSH_TOKEN = /[ \t]*(?:#[^\n]*|(&&|\|\||[;\n])|((?:'[^']*'|"(?:\\.|[^"\\])*"|\\.?|[^ \t\n;&|'"\\])+)|$)/sy;
const HUSH_WORD_PART = /'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.?)|([^'"\\]+)/gs;
const HUSH_VARIABLE = /\\(.)|\$\{([^}]*)\}|\$(\w+|\?)/gs;
const SIMPLE_STATEMENT = /(?:'[^']*'?|\\.?|[^;'\\])+/gs;
const SIMPLE_PART = /'([^']*)'?|\\(.?)|\$\{([^}]*)\}|\$\(([^)]*)\)/gs;
const SEPARATORS = [';', '\n'];
const OPERATORS = [...SEPARATORS, '&&', '||'];
const CLOSERS = ['then', 'elif', 'else', 'fi'];
const MAX_NESTING = 32;

/** A parsed piece of script. Running it gives its status. */
type Step = () => boolean;

class ScriptError extends Error {}

function tokenize(line: string): string[] {
  const tokens: string[] = [];
  for (let at = 0; at < line.length; at = HUSH_TOKEN.lastIndex) {
    HUSH_TOKEN.lastIndex = at;
    const match = HUSH_TOKEN.exec(line);
    if (!match) throw new ScriptError();
    const token = match[1] ?? match[2];
    if (token !== undefined) tokens.push(token);
  }
  return tokens;
}

/** Parses a whole line before any of it runs. Variables are expanded only as each command is reached. */
class HushScript {
  private readonly tokens: string[];
  private status = true;

  constructor(
    line: string,
    private readonly executor: Executor,
  ) {
    this.tokens = tokenize(line);
  }

  parse(): Step {
    const script = this.list(0);
    if (this.tokens.length > 0) throw new ScriptError();
    return script;
  }

  private accept(...tokens: string[]): string | undefined {
    return tokens.includes(this.tokens[0] ?? '') ? this.tokens.shift() : undefined;
  }

  private list(depth: number): Step {
    const steps: { readonly joint: string | undefined; readonly step: Step }[] = [];
    for (;;) {
      const joint = steps.length > 0 ? this.accept('&&', '||') : undefined;
      if (joint === undefined && this.accept(...SEPARATORS)) continue;
      const [next] = this.tokens;
      if (joint === undefined && (next === undefined || CLOSERS.includes(next))) break;
      steps.push({ joint, step: this.accept('if') ? this.conditional(depth + 1) : this.command() });
    }
    const runFrom = (first: number): boolean => {
      for (const [index, { joint, step }] of steps.entries()) {
        if (index < first) continue;
        if (this.executor.postpone(() => runFrom(index))) break;
        if (joint === undefined || (joint === '&&') === this.status) this.status = step();
      }
      return this.status;
    };
    return () => {
      this.status = true;
      return runFrom(0);
    };
  }

  private conditional(depth: number): Step {
    if (depth > MAX_NESTING) throw new ScriptError();
    const condition = this.list(depth);
    if (!this.accept('then')) throw new ScriptError();
    const whenTrue = this.list(depth);
    let whenFalse: Step = () => true;
    if (this.accept('elif')) whenFalse = this.conditional(depth + 1);
    else {
      if (this.accept('else')) whenFalse = this.list(depth);
      if (!this.accept('fi')) throw new ScriptError();
    }
    return () => (condition() ? whenTrue() : whenFalse());
  }

  private command(): Step {
    const end = this.tokens.findIndex((token) => OPERATORS.includes(token));
    const words = this.tokens.splice(0, end < 0 ? this.tokens.length : end);
    const [first] = words;
    if (first === undefined) throw new ScriptError();
    const name = words.length === 1 ? /^([A-Za-z_]\w*)=/.exec(first)?.[1] : undefined;
    return () => {
      const argv = words.flatMap((word) => this.expand(word));
      if (name === undefined) return argv.length === 0 || this.executor.execute(argv);
      this.executor.assign(name, argv.join(' ').slice(name.length + 1));
      return true;
    };
  }

  private substitute(text: string): string {
    return text.replace(HUSH_VARIABLE, (_, escaped?: string, braced?: string, bare?: string) => {
      if (bare === '?') return this.status ? '0' : '1';
      return escaped ?? this.executor.variable(braced ?? bare ?? '') ?? '';
    });
  }

  /** Blanks in an unquoted variable split the word. */
  private expand(word: string): string[] {
    const fields: string[] = [];
    let field: string | undefined;
    for (const [, single, double, escaped, bare] of word.matchAll(HUSH_WORD_PART)) {
      if (bare === undefined) {
        field = (field ?? '') + (single ?? escaped ?? this.substitute(double ?? ''));
        continue;
      }
      for (const [index, piece] of this.substitute(bare).split(/\s+/).entries()) {
        if (index > 0 && field !== undefined) fields.push(field);
        if (index > 0) field = undefined;
        if (piece !== '') field = (field ?? '') + piece;
      }
    }
    return field === undefined ? fields : [...fields, field];
  }
}

/** Runs a line under hush. Its status is that of the last command. */
export function runHush(line: string, executor: Executor): boolean {
  let script: Step;
  try {
    script = new HushScript(line, executor).parse();
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    executor.print('syntax error\n');
    return false;
  }
  return script();
}

/** Runs a line under the simple parser, to which `&&` is just an argument. It fails if any command does. */
export function runSimple(line: string, executor: Executor): boolean {
  if (line.length >= LINE_BYTES) {
    executor.print('## Command too long!\n');
    return false;
  }
  const expand = (_: string, quoted?: string, escaped?: string, braced?: string, bracketed?: string): string =>
    quoted ?? escaped ?? executor.variable(braced ?? bracketed ?? '') ?? '';
  const run = (statement: string): boolean => {
    if (executor.postpone(() => run(statement))) return true;
    const argv = statement.replace(SIMPLE_PART, expand).match(/[^ \t]+/g);
    return argv !== null && executor.execute(argv);
  };
  const statuses = (line.match(SIMPLE_STATEMENT) ?? []).map(run);
  return statuses.length > 0 && statuses.every(Boolean);
}
