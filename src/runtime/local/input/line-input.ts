import type { KafkaRecord } from '../../../api/record.ts'
import type { Decoding } from '../../../api/source.ts'
import type { Step } from '../../core/graph.ts'
import type { RangeRead, ReadContext, SourceRange, SourceReader, SourceSpec } from '../../core/source.ts'
import { explained, guarded } from '../../core/user-error.ts'
import { usesRegistry } from '../../formats/confluent.ts'
import { Undecodable } from '../../formats/decoder.ts'
import { decoderFor, type FormatContext } from '../../formats/select.ts'
import { invalidLine, type Lines } from './lines.ts'

type Raw = KafkaRecord<null, Buffer>

const WHOLE = /^[-+]?\d+$/
const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i

/** A file's lines as the values of records in one partition. */
export class LineInput implements SourceReader {
  readonly #lines: Lines
  readonly #timestamp: () => number
  readonly #key: (raw: Raw) => unknown
  readonly #value: (raw: Raw) => unknown

  constructor(lines: Lines, step: Step<SourceSpec>, context: FormatContext, timestamp: () => number) {
    const key = guarded(step, step.key)
    this.#lines = lines
    this.#timestamp = timestamp
    this.#key = typeof key === 'function' ? key : () => null
    this.#value = valueReader(guarded(step, step.value) ?? { kind: context.kafka['value.deserializer'] }, context)
  }

  async read({ index, topic, partition, from, until }: SourceRange, { push }: ReadContext): Promise<RangeRead> {
    const { file, texts, numbers } = this.#lines
    const timestamp = this.#timestamp()
    for (let offset = from; offset < until; offset++) {
      const raw = { topic, partition, offset, timestamp, key: null, value: Buffer.from(texts[offset]!), headers: [] }
      try {
        push({ ...raw, key: this.#key(raw), value: this.#value(raw) })
      } catch (error) {
        if (!(error instanceof Undecodable)) throw explained(error, `${file}:${numbers[offset]}`)
        throw invalidLine(file, numbers[offset]!, `the line does not fit the source's format: ${error.message}.`)
      }
    }
    return { index, records: until - from, bytes: 0 }
  }
}

/** A binary format cannot be typed into a file, so a line holds what it would decode to. */
function valueReader(decoding: Decoding, context: FormatContext): (raw: Raw) => unknown {
  if (typeof decoding === 'function') return decoding
  switch (decoding.kind) {
    case 'long':
      return ({ value }) => BigInt(numberIn(value, WHOLE))
    case 'integer':
      return ({ value }) => Number(numberIn(value, WHOLE))
    case 'float':
    case 'double':
      return ({ value }) => Number(numberIn(value, DECIMAL))
    default: {
      // Avro and Protobuf never round a 64-bit integer.
      const bigint = decoding.kind !== 'jsonSchema' || decoding.bigint
      const decode = decoderFor(usesRegistry(decoding) ? { kind: 'json', bigint } : decoding, context)
      return ({ value }) => decode(value, 0, value.length)
    }
  }
}

function numberIn(value: Buffer, form: RegExp): string {
  const text = value.toString().trim()
  if (form.test(text)) return text
  throw new Undecodable(`it is not a number such as ${form === WHOLE ? '1234' : '1234.5'}`)
}
