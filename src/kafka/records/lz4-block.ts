import { instantiate } from '../../common/wasm.ts'
import { BINARY } from './lz4.generated.ts'

interface Exports extends Record<'BLOCK_BYTES' | 'INPUT' | 'OUTPUT', number> {
  decode(length: number): number
}

let loaded: { wasm: (Exports & { bytes: Buffer }) | undefined } | undefined

/** Undefined for a block that needs the plain decoder, which also names any damage. The result is valid until the next call. */
export function decodeBlockFast(block: Buffer): Buffer | undefined {
  const { wasm } = (loaded ??= { wasm: instantiate<Exports>(BINARY) })
  if (wasm === undefined || block.length > wasm.BLOCK_BYTES) return undefined
  wasm.bytes.set(block, wasm.INPUT)
  const length = wasm.decode(block.length)
  return length < 0 ? undefined : wasm.bytes.subarray(wasm.OUTPUT, wasm.OUTPUT + length)
}
