import { kindOf } from '../../../api/checks.ts'
import type { Step } from '../../../api/graph.ts'
import type { OutgoingRecord } from '../../../api/outputs.ts'
import type { Header } from '../../../kafka/records/cursor.ts'
import type { Sink } from '../../executor/operators/sink.ts'
import { SchemaNeeded } from '../../formats/decoder.ts'
import type { Encoder } from '../../formats/encoders.ts'
import { StepError } from '../../job/user-error.ts'
import { beat } from '../../pulse.ts'
import type { TaskContext } from '../context.ts'
import type { TopicFacts } from './destination.ts'
import { badRecord, KafkaWriter, type Routed, type WriterOptions } from './writer.ts'

export interface KafkaOutput extends WriterOptions {
  key: Encoder
  value: Encoder
}

export function kafkaSink(step: Step<'toKafka'>, output: KafkaOutput, context: TaskContext): Sink {
  const { destination } = output
  const writer = new KafkaWriter(output, context)
  const routeNow = (record: OutgoingRecord<unknown, unknown>, topic: string, turn: number): Routed | undefined => {
    const facts = destination.known(topic)
    if (facts === undefined) return undefined
    const [key, value] = [output.key(record.key, topic), output.value(record.value, topic)]
    const timestamp = record.timestamp === undefined ? Date.now() : asTimestamp(record.timestamp, facts)
    return writer.route(
      { topic, partition: record.partition, key, value, timestamp, headers: headersOf(record.headers) },
      turn,
      facts,
    )
  }
  /** For the first record of a topic, which must wait for its settings and its schemas. */
  const routeLater = async (record: OutgoingRecord<unknown, unknown>, topic: string, turn: number): Promise<Routed> => {
    for (;;) {
      try {
        const routed = routeNow(record, topic, turn)
        if (routed) return routed
        await destination.learn(topic)
      } catch (error) {
        if (!(error instanceof SchemaNeeded)) throw error
        await error.loaded
      }
    }
  }
  const sink = context.output(step, async (items, task, origins) => {
    const turn = task.offsetRange?.partition ?? task.partitionId
    const routed: Routed[] = []
    for (const [index, item] of items.entries()) {
      try {
        beat()
        const record = asRecord(step.fn(item))
        const topic = asTopic(record.topic ?? step.topic)
        routed.push(
          unlessWaiting(() => routeNow(record, topic, turn)) ??
            (await context.patiently(step, () => routeLater(record, topic, turn))),
        )
      } catch (error) {
        context.screen.blame(StepError.of(step, error), origins[index])
      }
    }
    if (!context.screen.isTainted && !context.task.run.isDry) await writer.add(String(task.partitionId), routed)
  })
  return { ...sink, endTask: () => writer.flush() }
}

function unlessWaiting(route: () => Routed | undefined): Routed | undefined {
  try {
    return route()
  } catch (error) {
    if (!(error instanceof SchemaNeeded)) throw error
    error.loaded.catch(() => {})
    return undefined
  }
}

function asRecord(result: unknown): OutgoingRecord<unknown, unknown> {
  const { value } = (result ?? {}) as { value?: unknown }
  if (value !== undefined) return result as OutgoingRecord<unknown, unknown>
  throw badRecord(
    `The function must return { key, value, headers }, with a value or null, but returned ${kindOf(result)} without one.`,
  )
}

function asTimestamp(timestamp: number, { maxAgeMs, maxAheadMs }: TopicFacts): number {
  if (!Number.isSafeInteger(timestamp) || timestamp < 0)
    throw badRecord('A timestamp must be whole milliseconds since 1970.')
  const ahead = timestamp - Date.now()
  if (ahead <= maxAheadMs && -ahead <= maxAgeMs) return timestamp
  throw badRecord(
    `The timestamp is further from now than the topic's message.timestamp.${ahead > 0 ? 'after' : 'before'}.max.ms allows.`,
  )
}

function asTopic(topic: unknown): string {
  if (typeof topic === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(topic)) return topic
  throw badRecord('A topic\'s name must be letters, digits, ".", "_" and "-".')
}

function headersOf(headers: OutgoingRecord['headers']): Header[] | undefined {
  if (headers === undefined) return undefined
  const entries = Array.isArray(headers)
    ? (headers as Header[]).map(({ key, value }) => [key, value] as const)
    : Object.entries(headers as Record<string, unknown>)
  return entries.map(([key, value]) => {
    if (typeof key === 'string' && (value === null || typeof value === 'string' || value instanceof Uint8Array))
      return { key, value: value === null ? null : Buffer.from(value as string) }
    throw badRecord(`A header's value must be a string, bytes or null, and one is ${kindOf(value)}.`)
  })
}
