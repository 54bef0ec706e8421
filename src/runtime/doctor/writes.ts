// The checks of what a job writes to Kafka: its outputs, its own topics and its transactions.
import { codeOf, MillraceError, messageOf } from '../../common/errors.ts'
import { counted } from '../../dashboard/format.ts'
import type { KafkaCluster } from '../../kafka/cluster.ts'
import { brokerError, ErrorCode, mayNotWrite } from '../../kafka/errors.ts'
import { Coordinator } from '../../kafka/groups/coordinator.ts'
import { type OwnTopic, tryTopic } from '../../kafka/own-topic.ts'
import { initProducer } from '../../kafka/produce/transactions.ts'
import { MetadataWithRights } from '../../kafka/protocol/cluster-apis.ts'
import { retrying } from '../../kafka/retry.ts'
import type { KafkaProperties } from '../../spec/client/properties.ts'
import type { JobSettings } from '../../spec/settings.ts'
import { kafkaOf } from '../connections/kafka.ts'
import {
  blocksTopic,
  checkpointTopic,
  checkpointTransactionalId,
  markerTopic,
  outputTransactionalId,
  stateTopic,
} from '../connections/own-topics.ts'
import { Inputs } from '../connectors/kafka/sink/forwarding.ts'
import { KafkaTarget } from '../connectors/kafka/sink/output.ts'
import type { Program } from '../graph/program.ts'

interface WriteCheck {
  step: string
  kafka: KafkaProperties
  /** Returns what it found. */
  run(cluster: KafkaCluster): Promise<string>
}

/** This stands in for the job's id in names, so that the checks never touch what a running job uses. */
const SAMPLE_ID = 'doctor'
const SAMPLE_SUFFIX = new RegExp(`\\.${SAMPLE_ID}$`)
/** Enough for a new cluster to make its transaction log. */
const PATIENCE = { retryForMs: 5000 }
/** Each operation's bit in a topic's authorized operations. */
const OPERATION_BITS = { Read: 3, Write: 4, Delete: 6 }

type Operation = keyof typeof OPERATION_BITS

export function writeChecksOf(settings: JobSettings, program: Program): WriteCheck[] {
  const inputs = new Inputs(settings.sources)
  const deadLetters = settings.onRecordError.topic
  const outputs = [
    ...program.sinks.flatMap(({ target }) => (target instanceof KafkaTarget ? target : [])),
    ...(deadLetters ? [{ topic: deadLetters, connection: undefined }] : []),
  ]
  return [
    ...outputs.map(({ topic, connection }): WriteCheck => {
      const kafka = kafkaOf(settings, connection)
      return {
        step: `Topic ${topic}`,
        kafka,
        run: (cluster) => checkOutput(cluster, topic, inputs.describeLoop(topic, kafka)),
      }
    }),
    ...logsOf(settings, program).map((topic) =>
      ownTopicCheck(topic, settings.state.kafka, ['Read', 'Write', 'Delete']),
    ),
    ...[...transactionalConnections(program, settings)].flatMap((connection) =>
      transactionChecks(settings, connection),
    ),
    ...(settings.checkpoint.store === 'Kafka' ? storeChecks(settings) : []),
  ]
}

/** The connections on which the job writes transactions. Undefined stands for its own cluster. */
function transactionalConnections({ sinks }: Program, { onRecordError }: JobSettings): Set<string | undefined> {
  const connections = sinks.flatMap(({ target, isExactlyOnce }) =>
    target instanceof KafkaTarget && isExactlyOnce ? [target.connection] : [],
  )
  return new Set(onRecordError.topic === undefined ? connections : [...connections, undefined])
}

function logsOf(settings: JobSettings, program: Program): OwnTopic[] {
  if (settings.state.store !== 'Kafka') return []
  const logged = settings.sources.filter(({ receiver }) => receiver?.hasLog)
  return [
    ...(program.stateful.length > 0 ? [stateTopic(settings, SAMPLE_ID)] : []),
    ...logged.map(({ name }) => blocksTopic(settings, name, SAMPLE_ID)),
  ]
}

function transactionChecks(settings: JobSettings, connection: string | undefined): WriteCheck[] {
  const kafka = kafkaOf(settings, connection)
  const id = outputTransactionalId(settings, SAMPLE_ID)
  const run = async (cluster: KafkaCluster) => {
    await aboutTransactions(
      outputTransactionalId(settings, '*'),
      initProducer(cluster, id, kafka['transaction.timeout.ms'], PATIENCE),
    )
    return 'The brokers give a producer id, and accept transaction.timeout.ms.'
  }
  return [ownTopicCheck(markerTopic(settings), kafka, ['Read', 'Write']), { step: `Transactions of ${id}`, kafka, run }]
}

/** Taking the store's transactional id would fence a driver that is running, so only its coordinator is looked for. */
function storeChecks(settings: JobSettings): WriteCheck[] {
  const kafka = kafkaOf(settings, settings.checkpoint.connection)
  const id = checkpointTransactionalId(settings)
  const run = async (cluster: KafkaCluster) => {
    const coordinator = new Coordinator(cluster, id, 'transaction')
    await aboutTransactions(
      id,
      retrying(cluster, PATIENCE, () => coordinator.connect()),
    ).finally(() => coordinator.close())
    return 'Its coordinator answers.'
  }
  return [
    ownTopicCheck(checkpointTopic(settings), kafka, ['Read', 'Write']),
    { step: `Transactions of ${id}`, kafka, run },
  ]
}

function ownTopicCheck(topic: OwnTopic, kafka: KafkaProperties, needed: Operation[]): WriteCheck {
  const run = async (cluster: KafkaCluster) => {
    const exists = await tryTopic(cluster, topic).catch((error: unknown) => {
      if (codeOf(error) !== 'NotAuthorized') throw error
      const operations = [...(topic.partitions === undefined ? [] : ['Create']), ...needed]
      throw notAllowed(topic.name, operations)
    })
    if (!exists) return 'The job can create it.'
    return `It keeps what the job needs. ${await checkRights(cluster, topic.name, needed)}`
  }
  return { step: `Topic ${topic.name.replace(SAMPLE_SUFFIX, '.<job id>')}`, kafka, run }
}

async function checkOutput(cluster: KafkaCluster, topic: string, loop: string | undefined): Promise<string> {
  const { errorCode, partitions } = (await cluster.refresh([topic]))[0]!
  if (errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) throw mayNotWrite(topic)
  if (errorCode) throw brokerError(errorCode, `topic ${topic}`)
  if (loop) cluster.options.warn?.(loop)
  return `It has ${counted(partitions.length, 'partition')}. ${await checkRights(cluster, topic, ['Write'])}`
}

async function checkRights(cluster: KafkaCluster, name: string, needed: Operation[]): Promise<string> {
  const canAsk = (await cluster.versionOf(MetadataWithRights)) !== undefined
  const allowed = canAsk
    ? (await cluster.sendToAny(MetadataWithRights, { topics: [{ name }] })).topics[0]!.topicOperations
    : 0
  if (allowed <= 0) return 'The brokers do not say whether the job may write to it.'
  const missing = needed.filter((operation) => (allowed & (1 << OPERATION_BITS[operation])) === 0)
  if (missing.length > 0) throw notAllowed(name, missing)
  return 'The job may write to it.'
}

function notAllowed(topic: string, operations: string[]): MillraceError {
  const name = topic.replace(SAMPLE_SUFFIX, '.*')
  return new MillraceError('NotAuthorized', `The job's Kafka user needs ${operations.join(', ')} on the topic ${name}.`)
}

function aboutTransactions<Value>(aclName: string, work: Promise<Value>): Promise<Value> {
  return work.catch((error: unknown) => {
    if (codeOf(error) === 'NotAuthorized')
      throw new MillraceError('NotAuthorized', `The job's Kafka user needs Write on the transactional id ${aclName}.`)
    if (codeOf(error) !== 'CoordinatorUnavailable') throw error
    const advice = 'A new cluster needs as many brokers as its transaction.state.log.replication.factor.'
    throw new MillraceError('CoordinatorUnavailable', `${messageOf(error)} ${advice}`)
  })
}
