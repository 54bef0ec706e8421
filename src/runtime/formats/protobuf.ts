import protobuf from 'protobufjs'
import { WireReader } from '../../kafka/protocol/wire.ts'
import { copyOf, type Decoder, exactly } from './decoder.ts'
import type { RegisteredSchema } from './registry.ts'

const CONVERSION = { longs: BigInt, enums: String, defaults: true }

export function compileProtobuf({ text, references }: RegisteredSchema): Decoder {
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
  const types = new Map<protobuf.NamespaceBase, protobuf.Type>()

  return (bytes, start, end) => {
    const reader = new WireReader(bytes.subarray(start, end), 0, true)
    const declared = messageAt(file, reader)
    const type = types.get(declared) ?? root.lookupType(declared.fullName)
    types.set(declared, type)
    // Byte fields are views of the input, so that must be a copy.
    return narrowed(type.toObject(type.decode(copyOf(bytes, start + reader.position, end)), CONVERSION))
  }
}

/** The path of indexes is its length and then its steps, all zigzag. A length of zero stands for the first message. */
function messageAt(file: protobuf.NamespaceBase, reader: WireReader): protobuf.NamespaceBase {
  const length = reader.unsignedVarint() / 2
  let scope = file
  for (let depth = 0; depth < Math.max(length, 1); depth++) {
    const index = length === 0 ? 0 : reader.unsignedVarint() / 2
    const message = scope.nestedArray.filter((nested) => nested instanceof protobuf.Type)[index]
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
