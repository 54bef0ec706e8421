import { invalidJob } from '../../../../api/checks.ts'
import type { ChosenPartition, ConsumerStrategy, TopicInfo } from '../../../../api/source.ts'
import { MillraceError } from '../../../../common/errors.ts'
import { hashOf } from '../../../../common/hash.ts'
import { settlesWithin } from '../../../../common/time.ts'
import { partitionKey, type TopicPartition } from '../../../../kafka/partitions.ts'
import type { SourceSettings, SubscriptionSettings } from '../../../../spec/settings.ts'
import { compileTopicPattern } from '../../../../spec/topic-pattern.ts'
import type { Step } from '../../../core/graph.ts'
import type { SourceSpec } from '../../../core/source.ts'
import { StepError } from '../../../core/user-error.ts'

/** Which partitions a source reads. */
export interface Subscription {
  /** Changes when the manifest changes what is read. */
  hash: string
  /** The topics that it names, or undefined if it chooses among all. */
  named: readonly string[] | undefined
  /** Whether it lists partitions rather than taking whole topics. */
  isByPartition: boolean
  /** False only for what the manifest rules out. */
  covers(partition: TopicPartition): boolean
  choose: ConsumerStrategy
}

const MAX_CHOSEN = 100_000
const STRATEGY_TIMEOUT_MS = 5000

const allOf = (topics: readonly TopicInfo[]) =>
  topics.flatMap(({ name, partitions }) =>
    Array.from({ length: partitions }, (_, partition) => ({ topic: name, partition })),
  )

/** `steps` are the graph's uses of this source. */
export function subscriptionOf(
  { name, subscription }: SourceSettings,
  steps: readonly Step<SourceSpec>[],
): Subscription {
  const strategies = new Map(steps.flatMap((step) => (step.strategy ? [[step.strategy, step]] : [])))
  const [[strategy, step] = []] = strategies
  if (strategies.size + Number(subscription !== undefined) === 1)
    return subscription ? fromManifest(subscription) : fromModule(strategy!, step!)
  throw invalidJob(
    `Source ${name} needs exactly one of subscribe, subscribePattern and assign in the manifest, or one strategy in source().`,
  )
}

function fromManifest(settings: SubscriptionSettings): Subscription {
  const hash = hashOf(settings)
  if (settings.kind === 'partitions') {
    const keys = new Set(settings.partitions.map(partitionKey))
    const named = [...new Set(settings.partitions.map(({ topic }) => topic))]
    return {
      hash,
      named,
      isByPartition: true,
      covers: (partition) => keys.has(partitionKey(partition)),
      choose: () => settings.partitions,
    }
  }
  const named = settings.kind === 'topics' ? settings.topics : undefined
  const matches =
    settings.kind === 'topics' ? Set.prototype.has.bind(new Set(named)) : compileTopicPattern(settings.pattern)
  return {
    hash,
    named,
    isByPartition: false,
    covers: ({ topic }) => matches(topic),
    choose: (topics) => allOf(topics.filter(({ name }) => matches(name))),
  }
}

function fromModule(strategy: ConsumerStrategy, step: Step): Subscription {
  const choose = async (topics: readonly TopicInfo[]) => {
    const choosing = (async () => strategy(topics))()
    if (!(await settlesWithin(choosing, STRATEGY_TIMEOUT_MS))) {
      throw new MillraceError(
        'StrategyTimedOut',
        `A source's strategy has not returned within ${STRATEGY_TIMEOUT_MS / 1000} s. It is called again.`,
        { retriable: true },
      )
    }
    try {
      const chosen: unknown = await choosing
      if (Array.isArray(chosen) && chosen.length <= MAX_CHOSEN && chosen.every(isChosenPartition)) return chosen
      throw invalidJob(
        `A strategy must return an array of at most ${MAX_CHOSEN} { topic, partition, offset? }, with whole numbers.`,
      )
    } catch (error) {
      throw StepError.of(step, error).explain('a call of its strategy')
    }
  }
  return { hash: 'module', named: undefined, isByPartition: true, covers: () => true, choose }
}

function isChosenPartition(entry: unknown): entry is ChosenPartition {
  const { topic, partition = -1, offset = 0 } = (entry ?? {}) as Partial<ChosenPartition>
  return typeof topic === 'string' && [partition, offset].every((number) => Number.isSafeInteger(number) && number >= 0)
}
