import { type Block, joinPieces, piecesOf } from './blocks.ts'

export interface Wanted {
  run: string
  shuffle: number
  groups: number[]
}

/** What one executor's cores have written to the current run's shuffles. */
export class BlockStore {
  readonly #blocks = new Map<string, Block[]>()

  put(run: string, shuffle: number, block: Block): void {
    const key = `${run}/${shuffle}`
    this.#blocks.set(key, [...(this.#blocks.get(key) ?? []), block])
  }

  /** Undefined if it has nothing at all of that shuffle. */
  select({ run, shuffle, groups }: Wanted): Block | undefined {
    const wanted = new Set(groups)
    const blocks = this.#blocks.get(`${run}/${shuffle}`)
    return blocks && joinPieces(blocks.flatMap((held) => [...piecesOf(held)].filter(([group]) => wanted.has(group))))
  }

  clear(): void {
    this.#blocks.clear()
  }
}
