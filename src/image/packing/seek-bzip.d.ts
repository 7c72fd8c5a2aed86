/** The block-by-block decoder inside seek-bzip, which ships no types. */
declare module 'seek-bzip' {
  export interface ByteSource {
    readByte(): number;
    read(target: Buffer, at: number, length: number): number;
  }

  export default class Bunzip {
    /** Reads a stream's header. */
    constructor(input: ByteSource, output: { writeByte(byte: number): void });
    readonly streamCRC: number;
    readonly reader: { read(bits: number): number };
    /** Reads a block. False at the stream's end marker. */
    _init_block(): boolean;
    /** Writes the block out and checks its CRC. */
    _read_bunzip(): number;
  }
}
