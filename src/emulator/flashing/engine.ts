/** What a fastboot transport, USB or UDP, needs from the program behind it. */

/** The answer to a command, or to the end of a download. */
export interface Response {
  /** Texts such as `OKAY`, and the bytes of an upload. */
  readonly messages: readonly (string | Uint8Array)[];
  /** Runs once the host has read them all. */
  readonly after?: (() => void) | undefined;
  /** The same for an `ACmd`, which only the USB gadget ever runs (U-Boot's `fastboot_handle_boot` leaves it out). */
  readonly afterOnUsb?: (() => void) | undefined;
}

export interface FastbootEngine {
  /** How much of a download is still to come. While it is, everything that arrives is data. */
  readonly remainingBytes: number;
  command(text: string): Response;
  /** Takes at most `remainingBytes`. Answers after the last of them. */
  data(bytes: Uint8Array): Response | undefined;
  /** The USB port was reset. */
  reset(): void;
}
