import protobuf from 'protobufjs'
import { WireReader } from '../../kafka/protocol/wire.ts'
import { copyOf, type Decoder, exactly } from './decoder.ts'
import type { RegisteredSchema } from './registry.ts'

const CONVERSION = { longs: BigInt, enums: String, defaults: true }

export const type = 'PROTOBUF'

function compile({ text, references }: RegisteredSchema) {
  const root = new protobuf.Root()
  const imports = new Set<string>()
  const parse = (source: string, into: protobuf.Root) => {
    const parsed = protobuf.parse(source, into, { keepCase: true })
    for (const name of parsed.imports ?? []) imports.add(name)
    return parsed.package ?? ''
  }
  for (const reference of references) parse(reference.text, root)
  parse(text, root)
  // The registry does not hold Google's well-known types.
  for (const name of imports) {
    const builtIn = references.some((reference) => reference.name === name) ? null : protobuf.common.get(name)
    if (builtIn?.nested) root.addJSON(builtIn.nested)
  }
  // A record names its message by position in this file alone, which may share its package with a reference.
  const alone = new protobuf.Root()
  const packageName = parse(text, alone)
  const file = packageName === '' ? alone : (alone.lookup(packageName) as protobuf.Namespace)
  return { root, file }
}

export function decoder(schema: RegisteredSchema): Decoder {
  const { root, file } = compile(schema)
  const types = new Map<protobuf.NamespaceBase, protobuf.Type>()

  return (bytes, start, end) => {
    const reader = new WireReader(bytes.subarray(start, end), 0, true)
    const declared = messageAt(file, reader)
    const message = types.get(declared) ?? root.lookupType(declared.fullName)
    types.set(declared, message)
    // Byte fields are views of the input, so that must be a copy.
    return narrowed(message.toObject(message.decode(copyOf(bytes, start + reader.position, end)), CONVERSION))
  }
}

export function encoder(schema: RegisteredSchema, options: { message?: string }): (value: unknown) => Uint8Array {
  const { root, file } = compile(schema)
  const declared = options.message === undefined ? messagesIn(file)[0]! : file.lookupType(options.message)
  const indexes: number[] = []
  for (let inner: protobuf.NamespaceBase = declared; inner instanceof protobuf.Type; inner = inner.parent!)
    indexes.unshift(messagesIn(inner.parent!).indexOf(inner))
  const steps = indexes.join() === '0' ? [0] : [indexes.length, ...indexes]
  const path = steps.reduce((writer, step) => writer.sint32(step), protobuf.Writer.create()).finish()
  const message = root.lookupType(declared.fullName)
  return (value) => {
    if (typeof value !== 'object') throw new Error(`a ${message.name} must be an object`)
    return Buffer.concat([path, message.encode(message.fromObject(value as Record<string, unknown>)).finish()])
  }
}

function messagesIn(scope: protobuf.NamespaceBase): protobuf.Type[] {
  return scope.nestedArray.filter((nested) => nested instanceof protobuf.Type)
}

/** The path of indexes is its length and then its steps, all zigzag. A length of zero stands for the first message. */
function messageAt(file: protobuf.NamespaceBase, reader: WireReader): protobuf.NamespaceBase {
  const length = reader.unsignedVarint() / 2
  let scope = file
  for (let depth = 0; depth < Math.max(length, 1); depth++) {
    const index = length === 0 ? 0 : reader.unsignedVarint() / 2
    const message = messagesIn(scope)[index]
    if (message === undefined) throw new Error(`the schema has no message at index ${index}`)
    scope = message
  }
  return scope
}

function narrowed(value: unknown): unknown {
  if (typeof value === 'bigint') return exactly(value)
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value
  const fields = value as Record<string, unknown>
  for (const name of Object.keys(fields)) fields[name] = narrowed(fields[name])
  return value
}
