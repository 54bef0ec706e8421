import type { Task } from '../../../../api/batch.ts'
import type { JobName } from '../../../../api/checkpoint-store.ts'
import { codeOf, MillraceError, messageOf } from '../../../../common/errors.ts'
import type { RecordToWrite } from '../../../../kafka/records/encoder.ts'
import {
  bufferedWriter,
  type ConnectorContext,
  DEAD_LETTERS,
  type DeadLetter,
  type Sink,
  type SinkWriter,
  type WriterContext,
} from '../../../core/sink.ts'
import { itemText } from '../../../core/values.ts'
import { clusterOf } from './sink.ts'
import { KafkaWriter } from './writer.ts'

/** Writes a record's own bytes, or an item as JSON, with the error and the origin in headers. */
export function openDeadLetters(topic: string, connector: ConnectorContext): Sink<DeadLetter> {
  const { settings } = connector
  const { destination, markers } = clusterOf(connector, undefined)
  const options = { destination, output: DEAD_LETTERS, codec: settings.kafka['compression.type'], isExactlyOnce: true }
  const writer = (context: WriterContext): SinkWriter<DeadLetter> => {
    const records = new KafkaWriter(options, context)
    const writePart = async (letters: DeadLetter[], task: Task, _origins: unknown, part: string) => {
      const facts = await context.retry(async () => destination.known(topic) ?? destination.learn(topic))
      const turn = task.offsetRange?.partition ?? task.partitionId
      try {
        for (const letter of letters)
          records.add({ ...recordOf(letter, settings), topic, partition: undefined }, turn, facts)
      } catch (error) {
        if (codeOf(error) !== 'BadRecord') throw error
        throw new MillraceError(
          'DeadLetterRefused',
          `A dead letter cannot be written. ${messageOf(error)} Change the topic's settings.`,
        )
      }
      await records.keep(part)
    }
    return { ...bufferedWriter(context, writePart), prepare: () => records.flush().then(() => []) }
  }
  return { writer, markers }
}

function recordOf(letter: DeadLetter, job: JobName): RecordToWrite {
  const { task, error } = letter
  const { offsetRange: range } = task
  const place = range && { source: range.source, topic: range.topic, partition: range.partition }
  const origin =
    'record' in letter
      ? { offset: letter.record.offset, timestamp: letter.record.timestamp }
      : { step: letter.step.label }
  const facts = Object.entries({ error, job: `${job.namespace}/${job.name}`, batch: task.batchId, ...place, ...origin })
  const headers = facts.map(([name, value]) => ({ key: `millrace-${name}`, value: Buffer.from(String(value)) }))
  const content =
    'record' in letter ? letter.record : { key: null, value: Buffer.from(itemText(letter.item)), headers: [] }
  return { ...content, headers: [...content.headers, ...headers], timestamp: Date.now() }
}
