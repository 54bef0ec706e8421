import { MillraceError, toFailure } from '../../../../common/errors.ts'
import { hashOf } from '../../../../common/hash.ts'
import { backoff, pause } from '../../../../common/time.ts'
import { Coordinator } from '../../../../kafka/groups/coordinator.ts'
import { Membership } from '../../../../kafka/groups/membership.ts'
import { commitOffsets, type PartitionOffset } from '../../../../kafka/groups/offsets.ts'
import type { TopicPartition } from '../../../../kafka/partitions.ts'
import type { KafkaSource } from '../source/discovery.ts'

interface GroupOptions {
  source: KafkaSource
  instanceId: string
  /** Throws if this driver is fenced, and so must leave the group alone. */
  confirm(): Promise<void>
  onChange(): void
}

/** Well below the shortest `offsets.retention.minutes`, which is 1. */
const RECOMMIT_MS = 30_000
/** With very short batches, a commit for each would cost the broker more than the fetches do. */
const MIN_GAP_MS = 100
/** A new cluster takes a moment to make its offsets topic, and a rebalance to end; neither is worth a warning. */
const QUIET_MS = 3000

/** Keeps the job's membership and offsets in one consumer group, in a loop of its own. */
export class GroupKeeper {
  problem: MillraceError | undefined
  readonly #options: GroupOptions
  readonly #coordinator: Coordinator
  readonly #membership: Membership
  readonly #running: Promise<void>
  #wanted: { partitions: readonly TopicPartition[]; offsets: readonly PartitionOffset[]; hash: string } = {
    partitions: [],
    offsets: [],
    hash: '',
  }
  #written = { hash: '', at: 0 }
  #troubledSince: number | undefined
  #wake = new AbortController()
  #isIdle = false
  #attempted = ''
  #state: 'running' | 'leaving' | 'closed' = 'running'

  constructor(options: GroupOptions) {
    const { cluster, settings } = options.source
    this.#options = options
    this.#coordinator = new Coordinator(cluster, settings.groupId)
    this.#membership = new Membership(this.#coordinator, {
      instanceId: options.instanceId,
      sessionTimeoutMs: settings.kafka['session.timeout.ms'],
      beforeJoin: () => options.confirm(),
    })
    this.#running = this.#run()
  }

  update(partitions: readonly TopicPartition[], offsets: readonly PartitionOffset[]): void {
    this.#wanted = {
      partitions,
      offsets,
      hash: hashOf(offsets.map(({ topic, partition, offset }) => `${topic}/${partition}/${offset}`)),
    }
    if (this.#wanted.hash !== this.#written.hash && this.#isIdle) this.#wake.abort()
  }

  /** Writes the last offsets, and leaves the group. */
  leave(): Promise<void> {
    this.#state = 'leaving'
    this.#wake.abort()
    return this.#running
  }

  close(): void {
    this.#state = 'closed'
    this.#wake.abort()
    this.#coordinator.close()
  }

  async #run(): Promise<void> {
    const heartbeatMs = this.#options.source.settings.kafka['heartbeat.interval.ms']
    let beatAt = -Infinity
    let beatError: unknown
    for (let failures = 0; this.#state !== 'closed'; ) {
      const isLast = this.#state === 'leaving'
      const { partitions, hash } = this.#wanted
      this.#attempted = hash
      this.#wake = new AbortController()
      if (partitions.length > 0 && performance.now() >= beatAt && (!isLast || failures > 0)) {
        beatError = await errorOf(this.#membership.maintain(partitions))
        beatAt = performance.now() + heartbeatMs
      }
      // Outside the group a commit still works, as long as the group is empty.
      const commitError = await errorOf(this.#commit())
      if (isLast && commitError === undefined) return this.#membership.leave().catch(() => {})
      const error = beatError ?? commitError
      this.#report(error)
      failures = error === undefined ? 0 : failures + 1
      if (failures > 0) beatAt = Math.min(beatAt, performance.now() + backoff(failures, 100, 3000))
      const idleMs = partitions.length > 0 ? beatAt - performance.now() : Infinity
      await this.#rest(Math.min(idleMs, RECOMMIT_MS / 6))
    }
  }

  /** New offsets end the rest early, but not before `MIN_GAP_MS` has passed. */
  async #rest(ms: number): Promise<void> {
    const { signal } = this.#wake
    await pause(Math.min(ms, MIN_GAP_MS), signal)
    this.#isIdle = true
    if (ms > MIN_GAP_MS && this.#wanted.hash === this.#attempted) await pause(ms - MIN_GAP_MS, signal)
    this.#isIdle = false
  }

  async #commit(): Promise<void> {
    const { offsets, hash } = this.#wanted
    const { member, conflict } = this.#membership
    const isCurrent = hash === this.#written.hash && performance.now() - this.#written.at < RECOMMIT_MS
    if (isCurrent || (conflict && member === undefined)) return
    // The broker refuses offsets of a partition that is gone.
    const existing = offsets.filter(
      ({ topic, partition }) => partition < (this.#options.source.cluster.topic(topic)?.partitions.length ?? Infinity),
    )
    await this.#options.confirm()
    if (existing.length > 0) await commitOffsets(this.#coordinator, existing, member)
    this.#written = { hash, at: performance.now() }
  }

  #report(error: unknown): void {
    this.#troubledSince = error === undefined ? undefined : (this.#troubledSince ?? performance.now())
    const failure = performance.now() - (this.#troubledSince ?? Infinity) > QUIET_MS ? toFailure(error) : undefined
    this.problem =
      this.#membership.conflict ??
      (failure && new MillraceError(failure.code, `${failure.message} The job reads on without its group.`))
    this.#options.onChange()
  }
}

function errorOf(work: Promise<void>): Promise<unknown> {
  return work.catch((error: unknown) => error)
}
