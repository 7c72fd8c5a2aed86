/** How faults are declared. One table gives a fault its type, its `--fault` spelling and its line in `--help`. */

/** A number (sizes such as `4MiB` and `0x400` too), free text, or one of some words. */
type KeyType = 'number' | 'text' | readonly string[];

export interface FaultSpec {
  readonly summary: string;
  /** Whether it strikes every time, rather than once, unless `times` says otherwise. */
  readonly lasting?: boolean;
  /** Its own keys. All are optional. */
  readonly keys?: Readonly<Record<string, KeyType>>;
}

/** Faults by name. Declare one `as const satisfies FaultTable`. */
export type FaultTable = Readonly<Record<string, FaultSpec>>;

/** When a fault strikes. The counts run on across resets and power cycles. */
interface FaultSchedule {
  /** The first of its chances that it takes, from 1. */
  readonly nth?: number;
  /** How many chances in a row it takes. */
  readonly times?: number | 'always';
}

type ValueOf<Type> = Type extends 'number' ? number : Type extends readonly (infer Word)[] ? Word : string;
type KeysOf<Spec> = Spec extends { keys: infer Keys } ? { readonly [Key in keyof Keys]?: ValueOf<Keys[Key]> } : unknown;

/** The objects that a table describes: `{ kind: 'drop-write', offset: 4096, times: 2 }`. */
export type FaultOf<Table, Kind extends keyof Table = keyof Table> = Kind extends unknown
  ? { readonly kind: Kind } & FaultSchedule & KeysOf<Table[Kind]>
  : never;

/** A board's faults, as the part that owns `Table` sees them. */
export interface Faults<Table> {
  /** Gives each fault of this kind that `applies` one chance. Returns the first that strikes. */
  strike<Kind extends keyof Table & string>(
    kind: Kind,
    applies?: (fault: FaultOf<Table, Kind>) => boolean,
  ): FaultOf<Table, Kind> | undefined;
}
