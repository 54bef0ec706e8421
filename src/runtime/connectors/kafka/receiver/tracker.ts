import { randomUUID } from 'node:crypto'
import type { Address } from '../../../../common/address.ts'
import type { Range } from '../../../../kafka/fetch/range-reader.ts'
import type { SourceSettings } from '../../../../spec/settings.ts'
import type { SourceHost, SourceWorker } from '../../../core/source.ts'
import type { Block } from './plan.ts'
import type { Receive, Received } from './protocol.ts'

/** Which executors run the job's receivers, and which hold each block. */
export class ReceiverTracker {
  readonly #host: SourceHost
  /** The job's receivers are numbered across all sources. This has the number of each source's first. */
  readonly #firsts = new Map<string, number>()
  readonly #holders = new Map<string, SourceWorker[]>()

  constructor(host: SourceHost, sources: readonly SourceSettings[]) {
    this.#host = host
    let total = 0
    for (const { name, receiver } of sources) {
      this.#firsts.set(name, total)
      total += receiver?.count ?? 0
    }
  }

  get cores(): number {
    return this.#host.executors().reduce((total, { cores }) => total + cores, 0)
  }

  /** Has a receiver cut a block, and the executors next in line copy it. There must be an executor. */
  async receive(
    source: SourceSettings,
    receiver: number,
    ranges: Range[],
    log: Receive['log'],
  ): Promise<Omit<Block, 'time'>> {
    const available = this.#host.executors()
    const turn = this.#turnOf(source.name, receiver) % available.length
    const [own, ...others] = [...available.slice(turn), ...available.slice(0, turn)].slice(0, source.receiver!.copies)
    const common = { source: source.name, id: randomUUID() }
    const received = await own!.askService<Received>({ kind: 'receive', ...common, receiver, ranges, log })
    // A block without its copy is still good, since Kafka has the records.
    await Promise.allSettled(others.map((other) => other.askService({ kind: 'copy', ...common, from: own!.address })))
    this.#holders.set(common.id, [own!, ...others])
    return { ...received, id: common.id, receiver }
  }

  drop(blocks: readonly Block[]): void {
    const held = blocks.flatMap(({ id }) => this.#holders.get(id)?.map((executor) => ({ id, executor })) ?? [])
    for (const [executor, own] of Map.groupBy(held, (entry) => entry.executor))
      executor.askService({ kind: 'drop', ids: own.map(({ id }) => id) }).catch(() => {})
    for (const { id } of blocks) this.#holders.delete(id)
  }

  holdersOf(id: string): Address[] {
    return this.#holders.get(id)?.flatMap(({ isConnected, address }) => (isConnected ? address : [])) ?? []
  }

  /** A core of the executor that runs the receiver. */
  coreOf(source: string, receiver: number, executors: readonly SourceWorker[]): string {
    const turn = this.#turnOf(source, receiver)
    const { id, cores } = executors[turn % executors.length]!
    return `${id}/${Math.floor(turn / executors.length) % cores}`
  }

  #turnOf(source: string, receiver: number): number {
    return (this.#firsts.get(source) ?? 0) + receiver
  }
}
