import { describePartition, partitionKey } from '../../../kafka/partitions.ts'
import type { ResetSettings } from '../../../spec/settings.ts'
import { BAD_RECORDS } from '../../bad-records/condemned.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { Delivery } from '../delivery/delivery.ts'
import { withoutPlan } from '../plan.ts'
import type { KafkaSource } from '../sources/discovery.ts'
import { emptied } from '../state/keeper.ts'
import { invalidReset, moveSource } from './offsets.ts'

/** So that going back to an earlier manifest does not repeat its reset. */
const MAX_TOKENS = 100

/** Carries out `spec.reset`. Token, offsets and state change in one position, and so in one write. */
export class Reset {
  readonly #settings: ResetSettings
  readonly #sources: readonly KafkaSource[]
  readonly #delivery: Pick<Delivery, 'partlyWritten'>

  constructor(settings: ResetSettings, sources: readonly KafkaSource[], delivery: Pick<Delivery, 'partlyWritten'>) {
    this.#settings = settings
    this.#sources = sources.filter(({ settings: { name } }) => settings.sources?.includes(name) ?? true)
    this.#delivery = delivery
  }

  isDue({ resets = [] }: JobPosition): boolean {
    return !resets.includes(this.#settings.token)
  }

  /**
   * A batch in flight is given up, since it may be what the reset is to get past. But if it has written records of
   * partitions that do not move, it must be finished first, and `before` is returned.
   */
  async apply(before: JobPosition): Promise<JobPosition> {
    const { token, to, state: choice } = this.#settings
    const holders = before.state?.operators.filter(({ keys }) => keys > 0) ?? []
    if (choice === undefined && holders.length > 0) {
      const names = holders.map(({ name }) => `"${name}"`).join(', ')
      throw invalidReset(`the job holds the state ${names}. Set state to Keep or Drop.`)
    }
    const idle = withoutPlan(before)
    const sources = new Map(idle.sources.map((source) => [source.name, source]))
    const moved = new Map<string, Set<string>>()
    for (const source of this.#sources) {
      const { name } = source.settings
      const result = await moveSource(source, sources.get(name), to)
      sources.set(name, result.position)
      moved.set(name, result.moved)
    }
    for (const entry of to.kind === 'explicit' ? to.offsets : []) {
      if (moved.values().some((keys) => keys.has(partitionKey(entry)))) continue
      throw invalidReset(`"to" names ${describePartition(entry)}, which does not exist or is not read.`)
    }
    if (before.plan !== undefined) {
      // This also fences the batch's writers.
      const isPartlyWritten = (await this.#delivery.partlyWritten(before)).length > 0
      const staysInPart = before.sources.some(({ name, partitions }) =>
        partitions.some((known) => known.until !== undefined && !moved.get(name)?.has(partitionKey(known))),
      )
      if (isPartlyWritten && staysInPart) return before
    }
    const resets = [...(before.resets ?? []), token].slice(-MAX_TOKENS)
    const after = { ...idle, sources: [...sources.values()], resets }
    if (choice !== 'Drop') return after
    const counters = after.counters?.filter(([name]) => name === BAD_RECORDS)
    return { ...after, state: after.state && emptied(after.state), counters: counters?.length ? counters : undefined }
  }
}
