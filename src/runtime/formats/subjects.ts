// Writing with a registry: which subject a record goes under, and which schema it is written with.

import type { KafkaProperties } from '../../spec/client/properties.ts'
import { KINDS, type RegistryFormat, type SchemaKind, unusable } from './confluent.ts'
import { SchemaNeeded } from './decoder.ts'
import { toJson } from './json/writer.ts'
import { fetchLatest, idUnder, type Registry, withReferences } from './registry.ts'

type Encode = (value: unknown) => Uint8Array

const MAX_TOPICS = 1000

export function schemaTextOf({ kind, schema }: Pick<RegistryFormat, 'kind' | 'schema'>): string | undefined {
  const text = typeof schema === 'object' ? toJson(schema) : schema?.trim()
  // Avro's primitive types are schemas too, and JSON wants them quoted.
  return kind === 'avro' && /^[\w.]+$/.test(text ?? '') ? JSON.stringify(text) : text
}

/** Each topic keeps the schema that the core first found for it. */
export class RegistryEncoder {
  readonly #format: RegistryFormat
  readonly #field: 'key' | 'value'
  readonly #kafka: KafkaProperties
  readonly #registry: () => Registry
  readonly #text: string | undefined
  readonly #encoders = new Map<string, Encode>()

  constructor(format: RegistryFormat, field: 'key' | 'value', kafka: KafkaProperties, registry: () => Registry) {
    this.#format = format
    this.#field = field
    this.#kafka = kafka
    this.#registry = registry
    this.#text = schemaTextOf(format)
  }

  readonly encode = (value: unknown, topic: string): Uint8Array => {
    const key = this.#format.subject ?? topic
    const encode = this.#encoders.get(key)
    if (encode === undefined) throw new SchemaNeeded(this.#load(key, topic))
    return encode(value)
  }

  async #load(key: string, topic: string): Promise<void> {
    const kind = await KINDS[this.#format.kind]()
    const subject = this.#format.subject ?? this.#subjectOf(topic, kind)
    const mayRegister = this.#kafka['auto.register.schemas'] !== false
    // As in Confluent's serializers, use.latest.version counts only where nothing is registered.
    const usesLatest = this.#text === undefined || (!mayRegister && this.#kafka['use.latest.version'])
    const { id, encode } = await (usesLatest ? this.#latest(subject, kind) : this.#own(subject, kind, mayRegister))
    const header = Buffer.alloc(5)
    header.writeUInt32BE(id, 1)
    if (this.#encoders.size >= MAX_TOPICS) this.#encoders.clear()
    this.#encoders.set(key, (value) => Buffer.concat([header, encode(value)]))
  }

  async #latest(subject: string, kind: SchemaKind) {
    const schema = await fetchLatest(this.#registry(), subject)
    const encode = using(`The latest schema of the subject ${subject}`, () => {
      if (schema.type !== kind.type) throw new Error(`it is ${schema.type}, not ${kind.type}`)
      return kind.encoder(schema, this.#format)
    })
    return { id: schema.id, encode }
  }

  async #own(subject: string, kind: SchemaKind, mayRegister: boolean) {
    const entry = { schema: this.#text!, schemaType: kind.type, references: this.#format.references }
    const schema = await withReferences(this.#registry(), entry)
    // It is compiled first, so that a schema which cannot be used is never registered.
    const encode = using(this.#option, () => kind.encoder(schema, this.#format))
    return { id: await idUnder(this.#registry(), subject, entry, mayRegister), encode }
  }

  get #option(): string {
    return `The schema in formats.${this.#format.kind}()`
  }

  #subjectOf(topic: string, kind: SchemaKind): string {
    const [format, text, byTopic] = [this.#format, this.#text, `${topic}-${this.#field}`]
    const property = `${this.#field}.subject.name.strategy` as const
    const strategy = this.#kafka[property]?.split('.').at(-1) || 'TopicNameStrategy'
    if (strategy === 'TopicNameStrategy') return byTopic
    const isKnown = strategy === 'RecordNameStrategy' || strategy === 'TopicRecordNameStrategy'
    const name = text === undefined ? format.message : using(this.#option, () => kind.nameOf(text, format))
    if (isKnown && name !== undefined) return strategy === 'RecordNameStrategy' ? name : `${topic}-${name}`
    // The property may come from a file that other programs share, and so does not stop a job that can write.
    const reason = isKnown
      ? "needs a record's name, from the format's schema option"
      : 'names a class that Millrace does not have'
    format.warn(
      `${property} ${reason}. The subject is named after the topic, unless the format's subject option names one.`,
    )
    return byTopic
  }
}

function using<Result>(schema: string, compile: () => Result): Result {
  try {
    return compile()
  } catch (error) {
    throw unusable(schema, error)
  }
}
