/** The part of WebAssembly that is used here. TypeScript has its types only with those of the DOM. */
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object
  Instance: new (module: object) => { exports: Record<string, unknown> }
}

interface Memory {
  buffer: ArrayBuffer
  grow(pages: number): void
}

const PAGE_BYTES = 65_536

/**
 * A new instance with its constants as numbers, and memory up to its constant END. Undefined where WebAssembly cannot
 * run, as under --jitless or a limit on virtual memory, so every caller has a way without it.
 */
export function instantiate<Exports>(base64: string): (Exports & { bytes: Buffer }) | undefined {
  try {
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(base64, 'base64')))
    const plain = Object.fromEntries(
      Object.entries(exports).map(([name, value]) => [name, (value as { value?: number }).value ?? value]),
    )
    const memory = exports.memory as Memory
    memory.grow(Math.ceil((plain.END as number) / PAGE_BYTES))
    return { ...(plain as Exports), bytes: Buffer.from(memory.buffer) }
  } catch {
    return undefined
  }
}
