// A savepoint: one committed checkpoint, and a copy of the chains that it names, as a state log of its own in `state/`.

import { codeOf, MillraceError, messageOf } from '../../../common/errors.ts'
import { timestamp } from '../../../common/time.ts'
import type { StoredCheckpoint } from '../../checkpoint/record.ts'
import {
  damagedSavepoint,
  decodeSavepoint,
  encodeSavepoint,
  type SavepointRecord,
} from '../../checkpoint/savepoint-record.ts'
import type { Limits } from '../../core/attempt.ts'
import { copyState } from '../../state/copy.ts'
import type { StateLocation } from '../../state/log/location.ts'
import type { StateLog } from '../../state/log/log.ts'
import { ObjectLog } from '../../state/log/object-log.ts'
import { logBytesOf } from './snapshots.ts'

const RECORD = 'savepoint.json'
/** A reader that wants one key needs only one shard. */
const SHARDS = 8

export interface Savepoint extends SavepointRecord {
  url: string
  log: StateLog
}

interface SavepointOrder {
  url: string
  checkpoint: StoredCheckpoint
  location: Pick<StateLocation, 'open' | 'openPlace'>
  groupIds: string[]
  limits: Limits
  signal: AbortSignal
}

/** The job's log must not be cut meanwhile, or this throws `StateLost`. Returns the size of the state's files. */
export async function writeSavepoint({
  url,
  checkpoint,
  location,
  groupIds,
  limits,
  signal,
}: SavepointOrder): Promise<number> {
  const { job, committed } = checkpoint
  const { state } = committed
  const target = {
    job: job.id,
    log: new ObjectLog(location.openPlace(`${url}/state`)),
    starts: Array<number>(SHARDS).fill(0),
  }
  const copy = state && (await copyState({ job: job.id, log: location.open(state.log), state }, target, limits, signal))
  const saved = {
    batch: committed.batch,
    keyGroups: committed.keyGroups,
    counters: committed.counters,
    // A write-ahead log stays with its job, and a bounded source gets its end from whoever starts here.
    sources: committed.sources.map(({ log: _log, ending: _ending, partitions, ...source }) => ({
      ...source,
      partitions: partitions.map(({ end: _end, ...position }) => position),
    })),
    state: state && { ...state, ...copy, log: { store: 'Folder' as const } },
  }
  const text = encodeSavepoint({
    time: timestamp(Date.now()),
    origin: { groupIds, stateTopic: state?.log.store === 'Kafka' ? state.log.topic : undefined },
    checkpoint: { job, epoch: 0, writeId: '', committed: saved },
  })
  await location.openPlace(url).publish(RECORD, () => [Buffer.from(text)], signal)
  return logBytesOf(copy?.shards)
}

export async function readSavepoint(
  url: string,
  places: Pick<StateLocation, 'openPlace'>,
  signal?: AbortSignal,
): Promise<Savepoint> {
  const store = places.openPlace(url)
  const bytes = await store.get(RECORD, signal)
  if (bytes) return { ...decodeSavepoint(bytes, url), url, log: new ObjectLog(places.openPlace(`${url}/state`)) }
  const names = (await store.list('', signal)).map(({ name }) => name)
  if (names.some((name) => name.startsWith('state/')))
    throw new MillraceError(
      'SavepointIncomplete',
      `The savepoint ${url} is incomplete: it has no ${RECORD}, which is written last. Use another.`,
    )
  const inside = names.findLast((name) => name.endsWith(`/${RECORD}`))?.slice(0, -RECORD.length - 1)
  const advice = inside === undefined ? 'Check the place.' : `It holds some, such as ${url}/${inside}.`
  throw new MillraceError('SavepointMissing', `There is no savepoint at ${url}. ${advice}`)
}

/** Rewords the errors of `work` about a state log, so that they name the savepoint. */
export async function readingFrom<Value>({ url }: Savepoint, work: Promise<Value>): Promise<Value> {
  return work.catch((error: unknown) => {
    if (codeOf(error) === 'StateTooNew')
      throw new MillraceError('SavepointTooNew', `The savepoint ${url} is too new. ${messageOf(error)}`)
    throw codeOf(error) === 'StateLost' ? damagedSavepoint(url, String((error as Error).cause)) : error
  })
}
