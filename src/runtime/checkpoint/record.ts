// The checkpoint as it is stored. Version 1 is read too, and differs only in the plan's skip list and in the state.

import { z } from 'zod'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { formatProblem, parseWith } from '../../spec/problems.ts'
import {
  type Checkpoint,
  type Committed,
  mapRanges,
  type PlannedRange,
  positionsAt,
  type SourcePlan,
} from '../core/plan.ts'
import { rangeKey } from '../core/source.ts'
import { KEY_GROUPS } from '../core/values.ts'
import {
  clockSchema,
  clocksOf,
  fromStoredState,
  stateFromVersion1,
  stateSchema,
  toStoredState,
} from './state-record.ts'

const CHECKPOINT_VERSION = 2

export interface StoredCheckpoint extends Checkpoint {
  /** `id` is made with the first checkpoint, and tells this job from an earlier one of the same name. */
  job: { namespace: string; name: string; id: string }
  /** Raised by each driver that starts. */
  epoch: number
  /** Makes every write distinct, so that a driver can recognise its own. */
  writeId: string
}

/** What a job has committed before it has run. */
export const NOTHING_YET: Committed = { batch: { id: 0, time: 0 }, sources: [], keyGroups: KEY_GROUPS }

const count = z.int().min(0)
const skipListSchema = z.object({
  errors: z.array(z.string()),
  records: z.array(z.tuple([z.string(), count, z.array(count), count.optional()])),
  items: z.array(z.tuple([count, z.string(), count, count.optional()])),
  isFull: z.boolean().optional(),
})
const blockSchema = z.object({
  id: z.string(),
  receiver: count,
  ranges: z.array(z.tuple([z.string(), count, count, count])),
  span: z.object({ from: count, until: count }).optional(),
})
/** A plan's ranges are not here but under `sources`, beside their start offsets, so that no topic is named twice. */
const planSchema = z.object({
  id: count,
  time: count,
  clockTime: count.optional(),
  attempt: count,
  codeHash: z.string(),
  environmentHash: z.string().optional(),
  outputs: z.array(z.string()).readonly().optional(),
  isFinal: z.boolean().optional(),
  crashes: count.optional(),
  suspicion: z.object({ source: z.string(), range: count, from: count, until: count }).optional(),
  skipList: skipListSchema.optional(),
  clocks: z.array(z.tuple([z.string(), z.number(), z.boolean()])).optional(),
})

/** A partition's number may have no leading zero, or one partition could have two positions. */
const byPartition = z.record(z.string().regex(/^(0|[1-9][0-9]{0,9})$/), count)

/** Lists rather than maps by name, because `__proto__` is a valid topic name. */
const storedSchema = z.object({
  version: z.literal(CHECKPOINT_VERSION),
  job: z.object({ namespace: z.string(), name: z.string(), id: z.string() }),
  epoch: count,
  writeId: z.string(),
  batch: z.object({ id: count, time: count }),
  plan: planSchema.optional(),
  keyGroups: count.min(1),
  recent: z.object({ records: count, bad: z.number() }).optional(),
  badRecords: z
    .array(
      z.object({
        reason: z.string(),
        count,
        time: z.number(),
        last: z.object({ topic: z.string(), partition: count, offset: count }).optional(),
      }),
    )
    .optional(),
  pendingCommits: z
    .array(
      z.object({
        output: z.string(),
        batchId: count,
        committables: z.array(z.unknown()),
        dueAt: z.number().optional(),
      }),
    )
    .optional(),
  counters: z.array(z.tuple([z.string(), z.number()])).optional(),
  slots: count.optional(),
  resets: z.array(z.string()).optional(),
  restoredFrom: z.string().optional(),
  state: stateSchema.optional(),
  sources: z.array(
    z.object({
      name: z.string(),
      subscription: z.string(),
      awaited: z.array(z.string()),
      ending: z.string().optional(),
      lost: z.object({ gaps: count, offsets: count }).optional(),
      blocks: z.array(blockSchema).optional(),
      log: z.object({ id: z.string(), from: count }).optional(),
      clocks: z.array(clockSchema).optional(),
      topics: z.array(
        z.object({
          name: z.string(),
          id: z.string(),
          offsets: byPartition,
          leaderEpochs: byPartition.optional(),
          until: byPartition.optional(),
          pieces: byPartition.optional(),
          plannedFrom: byPartition.optional(),
          plannedUntil: byPartition.optional(),
          behind: byPartition.optional(),
          ended: byPartition.optional(),
          ends: byPartition.optional(),
        }),
      ),
    }),
  ),
})

type StoredTopic = z.output<typeof storedSchema>['sources'][number]['topics'][number]

/** A checkpoint with up to this many partitions is indented for people to read. In a larger one, size matters more. */
const MAX_INDENTED_PARTITIONS = 200

export function encodeCheckpoint({ job, epoch, writeId, committed, inFlight }: StoredCheckpoint): string {
  const { batch, sources: positions, state, ...rest } = committed
  const { sources = positions, ...plan } = inFlight ?? {}
  const nested = (sources as readonly SourcePlan[]).map(({ partitions, ...source }) => {
    const topics = nest(partitions)
    return { ...source, topics, clocks: clocksOf(source.name, keysOf(source.name, topics), committed) }
  })
  // What people look for comes first, and the long parts last.
  const head = { version: CHECKPOINT_VERSION, job, epoch, writeId, batch, plan: inFlight && plan }
  const size = sources.reduce((total, { partitions }) => total + partitions.length, 0)
  const isLong = size > MAX_INDENTED_PARTITIONS || inFlight?.skipList || nested.some(({ blocks }) => blocks)
  const text = JSON.stringify({ ...head, ...rest, sources: nested }, undefined, isLong ? 0 : 2)
  // The state's pointers are not for people, and etcd keeps every byte of every write.
  return `${state ? `${text.slice(0, -1).trimEnd()},\n  "state": ${JSON.stringify(toStoredState(state))}\n}` : text}\n`
}

export function decodeCheckpoint(text: string, location: string): StoredCheckpoint {
  const unreadable = (reason: string) =>
    new MillraceError(
      'CheckpointUnreadable',
      `The checkpoint in ${location} cannot be read: ${reason}. It is left as it is. Restore it, or delete it to go on without it.`,
    )
  let json: unknown
  try {
    json = JSON.parse(text.trim())
  } catch (error) {
    throw unreadable(messageOf(error))
  }
  const version = (json as { version?: unknown } | null)?.version
  if (typeof version === 'number' && version > CHECKPOINT_VERSION) {
    throw new MillraceError(
      'CheckpointTooNew',
      `The checkpoint in ${location} has version ${version}, and this Millrace reads up to ${CHECKPOINT_VERSION}. Run the job with a newer Millrace.`,
    )
  }
  const stored = parseWith(storedSchema, version === 1 ? fromVersion1(json as object) : json)
  if (!stored.ok) throw unreadable(stored.problems.slice(0, 3).map(formatProblem).join('; '))
  const { version: _version, job, epoch, writeId, plan, sources: nested, state, ...rest } = stored.value
  const clocks = nested.map(({ name, topics, clocks: own = [] }) => ({ name, keys: keysOf(name, topics), own }))
  const unfit = clocks.find(({ keys, own }) =>
    own.some(({ ages, latest }) => ages.length !== keys.length || latest.length !== keys.length),
  )
  if (unfit) throw unreadable(`the clocks of source ${unfit.name} do not have one entry for each partition`)
  const sources = nested.map(({ topics, clocks: _clocks, ...source }) => ({
    ...source,
    partitions: topics.flatMap(unnest),
  }))
  const committed = {
    ...rest,
    sources: positionsAt('start', sources),
    state: state && fromStoredState(state, clocks, rest.batch.time),
  }
  return { job, epoch, writeId, committed, inFlight: plan && { ...plan, sources } }
}

function fromVersion1(stored: { plan?: { condemned?: unknown }; state?: unknown }): object {
  const plan = stored.plan && { ...stored.plan, skipList: stored.plan.condemned }
  return { ...stored, version: CHECKPOINT_VERSION, keyGroups: KEY_GROUPS, plan, state: stateFromVersion1(stored.state) }
}

/** The `rangeKey` of each partition, in the order in which they are stored. */
function keysOf(source: string, topics: readonly StoredTopic[]): string[] {
  return topics.flatMap(({ name: topic, offsets }) =>
    Object.keys(offsets).map((partition) => rangeKey({ source, topic, partition: Number(partition) })),
  )
}

function nest(partitions: readonly PlannedRange[]): StoredTopic[] {
  return Array.from(
    Map.groupBy(partitions, ({ topic }) => topic),
    ([name, positions]) => {
      const column = (valueOf: (position: PlannedRange) => number | undefined) => {
        const entries = positions
          .map((position) => [position.partition, valueOf(position)])
          .filter(([, value]) => value !== undefined)
        return entries.length === 0 ? undefined : (Object.fromEntries(entries) as Record<string, number>)
      }
      return {
        name,
        id: positions[0]?.topicId ?? '',
        offsets: column(({ offset }) => offset) ?? {},
        leaderEpochs: column(({ leaderEpoch }) => (leaderEpoch < 0 ? undefined : leaderEpoch)),
        until: column(({ until }) => until),
        pieces: column(({ pieces }) => (pieces === 1 ? undefined : pieces)),
        plannedFrom: column(({ plannedFrom }) => plannedFrom),
        plannedUntil: column(({ plannedUntil }) => plannedUntil),
        behind: column(({ isBehind }) => (isBehind ? 1 : undefined)),
        ended: column(({ isEnded }) => (isEnded ? 1 : undefined)),
        ends: column(({ end }) => end),
      }
    },
  )
}

function unnest({ name, id, offsets, ...columns }: StoredTopic): PlannedRange[] {
  return Object.entries(offsets).map(([partition, offset]) => {
    const cell = (column: keyof typeof columns) => columns[column]?.[partition]
    return {
      topic: name,
      topicId: id,
      partition: Number(partition),
      offset,
      leaderEpoch: cell('leaderEpochs') ?? -1,
      until: cell('until'),
      pieces: cell('pieces'),
      plannedFrom: cell('plannedFrom'),
      plannedUntil: cell('plannedUntil'),
      isBehind: cell('behind') === 1 || undefined,
      isEnded: cell('ended') === 1 || undefined,
      end: cell('ends'),
    }
  })
}

const LARGE_OFFSET = 1e12
const LARGE_EPOCH = 100
/** What one partition's age and latest event time take in one clock, and the versions of one key group. */
const CLOCK_BYTES = 32
const HEAD_BYTES = 40

/** The size that the checkpoint can reach with a plan, large offsets and running clocks. */
export function projectedSize({ committed, inFlight, ...head }: StoredCheckpoint): number {
  const { state, keyGroups } = committed
  const grown = mapRanges((inFlight ?? committed).sources, (range) => {
    const offset = Math.max(range.until ?? range.offset, LARGE_OFFSET)
    return { ...range, offset, until: offset, leaderEpoch: Math.max(range.leaderEpoch, LARGE_EPOCH) }
  })
  const clocks = state?.clocks.flatMap(({ sources }) => sources) ?? []
  // A job on event time also notes which partitions are behind.
  const sources = clocks.length > 0 ? mapRanges(grown, (range) => ({ ...range, isBehind: true })) : grown
  const partitionsIn = (name: string) => sources.find((source) => source.name === name)?.partitions.length ?? 0
  const plan = { id: 0, time: 0, attempt: 0, codeHash: '', ...inFlight, sources }
  const text = encodeCheckpoint({
    ...head,
    committed: { ...committed, state: state && { ...state, heads: {}, clocks: [] } },
    inFlight: plan,
  })
  return clocks.reduce(
    (total, name) => total + CLOCK_BYTES * partitionsIn(name),
    Buffer.byteLength(text) + (state ? keyGroups * HEAD_BYTES : 0),
  )
}
