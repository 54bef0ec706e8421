import { instantiate } from '../../../common/wasm.ts'
import { BINARY } from './text.generated.ts'

type Limit = 'MAX_FIELDS' | 'MAX_NAME_BYTES' | 'MAX_STRINGS' | 'MAX_STRING_BYTES' | 'WINDOW_BYTES'
type Place = 'FOUND' | 'NUMBERS' | 'NAMES' | 'PIECES' | 'PIECE_IDS' | 'WINDOW'
type Kind = 'TEXT' | 'WHOLE' | 'TRUE' | 'FALSE' | 'NULL'

/** See wasm/text.ts. */
export interface TextExports extends Record<Limit | Place | Kind, number> {
  bytes: Buffer
  intern: (start: number, end: number) => number
  forget: () => void
  split: (start: number, end: number, separator: number) => number
  findPieces: (start: number, count: number) => number
  declareField: (length: number) => void
  scan: (start: number, end: number) => number
}

/** A larger copy would push the string table out of the processor's cache. */
const COPY_BYTES = 16 * 1024

/** One decoder's instance of the module, with a window on the bytes that it is decoding. */
export class TextModule {
  readonly wasm: TextExports
  #source: Buffer | undefined
  #from = 0
  #until = 0

  static create(): TextModule | undefined {
    const wasm = instantiate<TextExports>(BINARY)
    return wasm && new TextModule(wasm)
  }

  private constructor(wasm: TextExports) {
    this.wasm = wasm
  }

  /**
   * Where `start` is in the module's memory, or -1 if the text is too long. One copy serves a batch's next records too,
   * which holds since reused memory always comes as a new Buffer object.
   */
  show(bytes: Buffer, start: number, end: number): number {
    const { wasm } = this
    if (bytes !== this.#source || start < this.#from || end > this.#until) {
      if (end - start > wasm.WINDOW_BYTES) return -1
      this.#source = bytes
      this.#from = start
      this.#until = Math.min(bytes.length, Math.max(end, start + COPY_BYTES))
      bytes.copy(wasm.bytes, wasm.WINDOW, start, this.#until)
    }
    return wasm.WINDOW + start - this.#from
  }
}
