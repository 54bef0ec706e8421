import { join } from 'node:path'
import { MillraceError } from '../../../common/errors.ts'
import type { KafkaCluster } from '../../../kafka/cluster.ts'
import { EARLIEST, LATEST, offsetsAt } from '../../../kafka/offsets.ts'
import { ensureTopic, type OwnTopic } from '../../../kafka/own-topic.ts'
import { partitionKey } from '../../../kafka/partitions.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { KafkaClients } from '../../connections/kafka.ts'
import { DEFAULT_SHARDS, LOG_TOPIC, stateTopic } from '../../connections/own-topics.ts'
import type { StatePosition } from '../../core/plan.ts'
import { KEY_GROUPS } from '../../core/values.ts'
import { aboutState } from './kafka-log.ts'
import { type LogLocation, type StateLog, stateLost } from './log.ts'
import { openLog } from './open.ts'

type StoredLog = StatePosition['log']

/** The place of a job's state log. */
export interface StateLocation {
  /** Makes a new, empty log ready. `starts` has a position for each of its shards. */
  create(): Promise<{ log: StoredLog; starts: number[] }>
  /** Throws unless the stored log is the one that the manifest asks for, and is still there. */
  check(log: StoredLog): Promise<void>
  locate(log: StoredLog): LogLocation
  open(log: StoredLog): StateLog
}

export interface LocationOptions {
  settings: JobSettings
  jobId: string
  /** For `state.store: Folder`. */
  folder: string
  clients: KafkaClients
}

export function stateLocation({ settings, jobId, folder, clients }: LocationOptions): StateLocation {
  const { store, topic: given, kafka } = settings.state
  const wanted = stateTopic(settings, jobId)
  const locate = (stored: StoredLog): LogLocation =>
    stored.store === 'Folder' ? { store: 'Folder', path: join(folder, jobId) } : stored
  const explaining = <Value>(work: Promise<Value>, name: string) =>
    work.catch((error: unknown) => {
      throw error instanceof MillraceError ? aboutState(error, name) : error
    })
  return {
    locate,
    open: (stored) => openLog(locate(stored), settings.state, clients),
    async create() {
      if (store === 'Folder') return { log: { store }, starts: Array<number>(DEFAULT_SHARDS).fill(0) }
      const { topicId, starts } = await explaining(newStateTopic(clients.for(kafka), wanted), wanted.name)
      return { log: { store, topic: wanted.name, topicId }, starts }
    },
    async check(stored) {
      if (stored.store !== store || (stored.store === 'Kafka' && given !== undefined && stored.topic !== given)) {
        const where = stored.store === 'Kafka' ? `the topic ${stored.topic}` : 'a folder'
        throw new MillraceError(
          'StateStoreChanged',
          `The job's state is in ${where}, and spec.state names another place. State is not moved: change spec.state back, or delete the checkpoint to start over.`,
        )
      }
      if (stored.store === 'Kafka') await explaining(checkStateTopic(clients.for(kafka), stored), stored.topic)
    },
  }
}

/** Creates or checks an empty state topic, and returns its id and where each of its shards starts. */
async function newStateTopic(cluster: KafkaCluster, wanted: OwnTopic): Promise<{ topicId: string; starts: number[] }> {
  const { name } = wanted
  const topic = await ensureTopic(cluster, wanted)
  const partitions = topic.partitions.slice(0, KEY_GROUPS).map(({ partition }) => ({ topic: name, partition }))
  const [starts, ends] = [await offsetsAt(cluster, partitions, EARLIEST), await offsetsAt(cluster, partitions, LATEST)]
  if ([...ends].some(([key, end]) => end !== starts.get(key))) {
    throw new MillraceError(
      'StateTopicInUse',
      `The topic ${name} has records that this job's checkpoint does not know, and the job would delete them. Give spec.state.topic an empty topic.`,
    )
  }
  return { topicId: topic.id, starts: partitions.map((partition) => ends.get(partitionKey(partition))!) }
}

async function checkStateTopic(
  cluster: KafkaCluster,
  { topic, topicId }: { topic: string; topicId: string },
): Promise<void> {
  const { id } = await ensureTopic(cluster, { name: topic, partitions: undefined, ...LOG_TOPIC })
  if (id && topicId && id !== topicId) throw stateLost(`the topic ${topic} was created anew, or is on another cluster`)
}
