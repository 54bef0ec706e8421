import { MillraceError } from '../common/errors.ts'
import { retry } from '../common/retry.ts'
import { backoff } from '../common/time.ts'
import type { KafkaCluster, Leader } from './cluster.ts'
import type { TopicPartition } from './partitions.ts'

export interface RetryOptions {
  retryForMs: number
  /** Told of each failure once they have gone on for a while. */
  onStall?: (error: MillraceError) => void
  signal?: AbortSignal
}

/** A fault that lasts this long is more than a leader moving. */
const STALL_MS = 1000
/** Waiting does not mend these, beyond a stale answer. The driver must look into them. */
const FOR_THE_DRIVER: Record<string, number> = {
  OffsetOutOfRange: STALL_MS,
  TopicMissing: STALL_MS,
  ProducerFenced: 0,
  TransactionThrottled: 0,
}

/** Calls `ask` again after each fault that may pass. */
export function retrying<Answer>(
  cluster: KafkaCluster,
  options: RetryOptions,
  ask: (isFirstTry: boolean) => Promise<Answer>,
): Promise<Answer> {
  const startedAt = performance.now()
  let failingSince: number | undefined
  const once = (failures: number) => {
    if (failures > 1) cluster.distrustMetadata()
    return ask(failures === 0)
  }
  return retry(once, {
    signal: options.signal,
    delayMs: (failures) => (failures > 1 ? backoff(failures - 1, 50, 500) : 0),
    onFailure(thrown) {
      const error = thrown as MillraceError
      // A quota is waited out: running the batch again would only use more of it.
      if (failingSince === undefined || error.code === 'Throttled') failingSince = performance.now()
      if (performance.now() - failingSince >= Math.min(options.retryForMs, FOR_THE_DRIVER[error.code] ?? Infinity))
        throw error
      if (performance.now() - startedAt > STALL_MS) options.onStall?.(error)
    },
  })
}

/** The same with a partition's leader, by fresh metadata after a fault. */
export function withLeader<Answer>(
  cluster: KafkaCluster,
  target: TopicPartition & { topicId: string },
  options: RetryOptions,
  ask: (leader: Leader, isFirstTry: boolean) => Promise<Answer>,
): Promise<Answer> {
  return retrying(cluster, options, async (isFirstTry) => {
    if (!isFirstTry || cluster.topic(target.topic)?.id !== target.topicId) await cluster.refresh([target.topic])
    const leader = cluster.leaderOf(target)
    if (leader instanceof MillraceError) throw leader
    return ask(leader, isFirstTry)
  })
}
