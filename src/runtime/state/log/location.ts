import { join } from 'node:path'
import { MillraceError } from '../../../common/errors.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { EARLIEST, LATEST, offsetsAt } from '../../../kafka/offsets.ts'
import { ensureTopic, type OwnTopic } from '../../../kafka/own-topic.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { KafkaClients } from '../../connections/kafka.ts'
import type { ObjectStore } from '../../connections/objects/object-store.ts'
import { deleteFolder, openObjectStore } from '../../connections/objects/open.ts'
import { DEFAULT_SHARDS, LOG_TOPIC, stateTopic } from '../../connections/own-topics.ts'
import type { StatePosition } from '../../core/plan.ts'
import { KEY_GROUPS } from '../../core/values.ts'
import { explaining, KafkaLog } from './kafka-log.ts'
import { headerOf, type LogLocation, type StateLog, stateLost } from './log.ts'
import { openLog } from './open.ts'

const MAX_OPEN_PLACES = 8

type StoredLog = StatePosition['log']

/** The place of a job's state log. */
export interface StateLocation {
  /** Makes a new, empty log ready. `starts` has a position for each of its shards. */
  create(): Promise<{ log: StoredLog; starts: number[] }>
  /** Throws unless the stored log is the one that the manifest asks for, and is still there. */
  check(log: StoredLog): Promise<void>
  locate(log: StoredLog): LogLocation
  open(log: StoredLog): StateLog
  /** The folder or bucket at a savepoint's URL. */
  openPlace(url: string): ObjectStore
  deletePlace(url: string, folder: string, signal: AbortSignal): Promise<void>
}

export interface LocationOptions {
  settings: JobSettings
  jobId: string
  /** For `state.store: Folder`. */
  folder: string
  clients: KafkaClients
}

export function stateLocation({ settings, jobId, folder, clients }: LocationOptions): StateLocation {
  const { store, topic: given, url, kafka } = settings.state
  const wanted = stateTopic(settings, jobId)
  const locate = (stored: StoredLog): LogLocation =>
    stored.store === 'Folder' ? { store: 'Folder', path: join(folder, jobId) } : stored
  // A client is kept for each place, and a job has few.
  const places = new Map<string, ObjectStore>()
  const openPlace = (place: string) => {
    const { connections, savepoints } = settings
    if (places.size > MAX_OPEN_PLACES) places.clear()
    if (!places.has(place))
      places.set(
        place,
        openObjectStore(place, { connections, connection: savepoints?.connection, failure: 'SavepointUnavailable' }),
      )
    return places.get(place)!
  }
  const logs = new Map<string, StateLog>()
  return {
    locate,
    openPlace,
    deletePlace: (place, name, signal) => deleteFolder(openPlace(place), name, signal),
    open(stored) {
      const id = JSON.stringify(stored)
      return logs.get(id) ?? logs.set(id, openLog(locate(stored), settings, clients)).get(id)!
    },
    async create() {
      if (store === 'Folder') return { log: { store }, starts: Array<number>(DEFAULT_SHARDS).fill(0) }
      // A bucket charges for each request, and a core makes one for each shard in each batch.
      if (store === 'S3') return { log: { store, url: `${url}/${jobId}` }, starts: [0] }
      const { topicId, starts } = await explaining(wanted.name, newStateTopic(clients.for(kafka), wanted, jobId))
      return { log: { store, topic: wanted.name, topicId }, starts }
    },
    async check(stored) {
      const where =
        stored.store === 'Kafka' ? `the topic ${stored.topic}` : stored.store === 'S3' ? stored.url : 'a folder'
      const isElsewhere =
        stored.store === 'Kafka'
          ? (given ?? stored.topic) !== stored.topic
          : stored.store === 'S3' && stored.url !== `${url}/${jobId}`
      if (stored.store !== store || isElsewhere) {
        throw new MillraceError(
          'StateStoreChanged',
          `The job's state is in ${where}, and spec.state names another place. Change spec.state back. To move the state, take a savepoint, and set spec.reset.savepoint along with the new place.`,
        )
      }
      if (stored.store === 'Kafka') await explaining(stored.topic, checkStateTopic(clients.for(kafka), stored))
    },
  }
}

/** Creates or checks an empty state topic, and returns its id and where each of its shards starts. */
async function newStateTopic(
  cluster: KafkaCluster,
  wanted: OwnTopic,
  jobId: string,
): Promise<{ topicId: string; starts: number[] }> {
  const { name } = wanted
  const topic = await ensureTopic(cluster, wanted)
  const partitions = topic.partitions.slice(0, KEY_GROUPS).map(({ partition }) => ({ topic: name, partition }))
  const [starts, ends] = [await offsetsAt(cluster, partitions, EARLIEST), await offsetsAt(cluster, partitions, LATEST)]
  const log = new KafkaLog(cluster, { topic: name, topicId: topic.id })
  for (const partition of partitions) {
    const [from, until] = [starts.get(partitionKey(partition))!, ends.get(partitionKey(partition))!]
    // This job's own entries are allowed, since an interrupted copy from a savepoint leaves some.
    if (from === until || (await firstJobIn(log, partition.partition, from)) === jobId) continue
    throw new MillraceError(
      'StateTopicInUse',
      `The topic ${name} has records that this job's checkpoint does not know, and the job would delete them. Give spec.state.topic an empty topic.`,
    )
  }
  return { topicId: topic.id, starts: partitions.map((partition) => ends.get(partitionKey(partition))!) }
}

async function firstJobIn(log: StateLog, shard: number, from: number): Promise<string | undefined> {
  for await (const [first] of log.read(shard, { from, until: from + 1 }, new AbortController().signal))
    if (first) return headerOf<{ version: number; job: string }>(first.key)?.job
  return undefined
}

async function checkStateTopic(
  cluster: KafkaCluster,
  { topic, topicId }: { topic: string; topicId: string },
): Promise<void> {
  const { id } = await ensureTopic(cluster, { name: topic, partitions: undefined, ...LOG_TOPIC })
  if (id && topicId && id !== topicId) throw stateLost(`the topic ${topic} was created anew, or is on another cluster`)
}
