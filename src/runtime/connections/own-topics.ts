// The topics and transactional ids that a job keeps for itself. docs/security.md lists them for ACLs.
import type { OwnTopic } from '../../kafka/own-topic.ts'
import type { JobSettings } from '../../spec/settings.ts'

export type TopicOwner = Pick<JobSettings, 'namespace' | 'name' | 'ownTopicPrefix'>

const KINDS = ['state', 'blocks', 'markers', 'checkpoint'] as const
const COMPACTED = { 'cleanup.policy': 'compact' }

/** Each shard of a state log takes its snapshots by itself, so that no one batch writes all the state. */
export const DEFAULT_SHARDS = 8

/** Only the job knows what may be deleted from a log. */
export const LOG_TOPIC = {
  required: { 'cleanup.policy': 'delete', 'retention.ms': '-1', 'retention.bytes': '-1' },
  use: { feature: 'deleting records', otherwise: 'A log in Kafka needs that. Set spec.state.store to Folder.' },
}

function nameOf({ ownTopicPrefix, namespace, name }: TopicOwner, kind: (typeof KINDS)[number], ...rest: string[]) {
  return [ownTopicPrefix + kind, namespace, name, ...rest].join('.')
}

/** Whether it is one that this job keeps for itself, or another job with the same prefix. */
export function isOwnTopic({ ownTopicPrefix }: TopicOwner, topic: string): boolean {
  return KINDS.some((kind) => topic.startsWith(`${ownTopicPrefix}${kind}.`))
}

/** With the checkpoint's id in its name, a laptop and a cluster that run one manifest do not cut each other's log. */
export function stateTopic(job: TopicOwner & Pick<JobSettings, 'state'>, jobId: string): OwnTopic {
  const given = job.state.topic
  return given === undefined
    ? { name: nameOf(job, 'state', jobId.slice(0, 8)), partitions: DEFAULT_SHARDS, ...LOG_TOPIC }
    : { name: given, partitions: undefined, ...LOG_TOPIC }
}

export function blocksTopic(job: TopicOwner, source: string, jobId: string): OwnTopic {
  return { name: nameOf(job, 'blocks', source, jobId.slice(0, 8)), partitions: 1, ...LOG_TOPIC }
}

export function markerTopic(job: TopicOwner): OwnTopic {
  const otherwise =
    "Exactly-once writes to Kafka and dead letters need them. Give toKafka { delivery: 'at-least-once' }."
  return {
    name: nameOf(job, 'markers'),
    partitions: 1,
    required: COMPACTED,
    use: { feature: 'transactions', otherwise },
  }
}

export function checkpointTopic(job: TopicOwner): OwnTopic {
  const use = { feature: 'transactions', otherwise: 'Choose another spec.checkpoint.store.' }
  return { name: nameOf(job, 'checkpoint'), partitions: 1, required: COMPACTED, use }
}

export function checkpointTransactionalId({ namespace, name }: TopicOwner): string {
  return `millrace-checkpoint.${namespace}.${name}`
}

export function outputTransactionalId({ namespace, name }: TopicOwner, ...parts: string[]): string {
  return ['millrace', namespace, name, ...parts].filter(Boolean).join('.')
}
