import { describePartition, partitionKey, type TopicPartition } from '../../../kafka/partitions.ts'
import type { ResetSettings } from '../../../spec/settings.ts'
import { BAD_RECORDS } from '../../bad-records/condemned.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { Delivery } from '../delivery/delivery.ts'
import { afterPlan, restrictPlan } from '../plan.ts'
import type { KafkaSource } from '../sources/discovery.ts'
import { emptied } from '../state/keeper.ts'
import { invalidReset, moveSource } from './offsets.ts'

/** So that going back to an earlier manifest does not repeat its reset. */
const MAX_TOKENS = 100

/** Carries out `spec.reset`. Token, offsets and state change in one position, and so in one write. */
export class Reset {
  readonly #settings: ResetSettings
  readonly #sources: readonly KafkaSource[]
  readonly #delivery: Pick<Delivery, 'fence'>

  constructor(settings: ResetSettings, sources: readonly KafkaSource[], delivery: Pick<Delivery, 'fence'>) {
    this.#settings = settings
    this.#sources = sources.filter(({ settings: { name } }) => settings.sources?.includes(name) ?? true)
    this.#delivery = delivery
  }

  isDue({ resets = [] }: JobPosition): boolean {
    return !resets.includes(this.#settings.token)
  }

  /**
   * A batch in flight loses its ranges of the partitions that move, since they may be what the reset is to get past.
   * If other ranges or state remain, some of their results may be written, under the batch's id. The position is then
   * returned with that smaller plan and without the token: call this again once it has run.
   */
  async apply(before: JobPosition): Promise<JobPosition> {
    const { token, to, state: choice } = this.#settings
    const holders =
      before.state?.operators.filter(({ keys, closedUntil }) => keys > 0 || closedUntil !== undefined) ?? []
    if (choice === undefined && holders.length > 0) {
      const names = holders.map(({ name }) => `"${name}"`).join(', ')
      throw invalidReset(`the job holds the state ${names}. Set state to Keep or Drop.`)
    }
    // It keeps the id and the time of a plan that is given up: outputs may have marked both.
    const idle = afterPlan(restrictPlan(before, () => false))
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
      const stays = (name: string, partition: TopicPartition) => !moved.get(name)?.has(partitionKey(partition))
      const rest = restrictPlan(before, stays)
      const hasRanges = rest.sources.some(({ partitions }) => partitions.some(({ until }) => until !== undefined))
      if (hasRanges || (holders.length > 0 && choice === 'Keep')) return rest
      await this.#delivery.fence(before)
    }
    const resets = [...(before.resets ?? []), token].slice(-MAX_TOKENS)
    const after = { ...idle, sources: [...sources.values()], resets }
    if (choice !== 'Drop') return after
    const counters = after.counters?.filter(([name]) => name === BAD_RECORDS)
    return { ...after, state: after.state && emptied(after.state), counters: counters?.length ? counters : undefined }
  }
}
