/** How a command declares its flags. Parsing, variables, help and the docs check all follow from the declaration. */

export interface Flag<T> {
  /** Names the value in the help, as in `FILE`. A switch has none. */
  value?: string;
  help: string;
  /** Throws an `Error` that says what is expected; the caller adds which flag or variable was wrong. */
  parse(text: string): T;
  default?: string;
  short?: string;
  /** Another variable that sets it, beside `CURBSIDE_…`. */
  variable?: string;
}

export type Flags = Record<string, Flag<unknown>>;

/** Parsed values by flag name. A flag with no default may be undefined. */
export type Settings<F extends Flags> = {
  [Name in keyof F]: F[Name] extends { default: string } ? ReturnType<F[Name]["parse"]>
    : ReturnType<F[Name]["parse"]> | undefined;
};

export interface Command<F extends Flags = Flags> {
  description: string;
  /** Pairs of what it does and the arguments after `curbside`. */
  examples: [string, string][];
  flags: F;
  /** Names the arguments that have no flag before them, as in `FILE…`, if the command takes any. */
  operands?: string;
  /** By now `Deno.env` also holds the variables of `--env-file`. The process exits when this settles. */
  run(settings: Settings<F>, operands: string[]): Promise<void>;
}
