/** The EXT_CSD bytes that can be written once in an eMMC's life (JESD84-B51). */

export const ONE_TIME = { partitioned: 155, resetPin: 162, backgroundOperations: 163 } as const;

export class OneTimeSettings {
  /** What the enhanced (pSLC) area takes from the user area, once it is in effect. */
  lostBytes = 0;
  private readonly bytes = new Map<number, number>();
  private enhancedBytes: number | undefined;

  read(index: number): number {
    return this.bytes.get(index) ?? 0;
  }

  /** A byte that has been written keeps its value. */
  write(index: number, value: number): boolean {
    if (this.read(index) === 0) this.bytes.set(index, value);
    return this.read(index) === value;
  }

  completePartitioning(enhancedBytes: number): void {
    this.write(ONE_TIME.partitioned, 1);
    this.enhancedBytes = enhancedBytes;
  }

  /** Whether a new partitioning has now taken effect, which loses the data. */
  powerOn(): boolean {
    if (this.enhancedBytes === undefined) return false;
    // A cell holds one bit instead of two.
    this.lostBytes = this.enhancedBytes;
    this.enhancedBytes = undefined;
    return true;
  }
}
