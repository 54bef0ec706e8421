import protobuf from 'protobufjs'
import descriptors, { type IDescriptorProto, type IFileDescriptorProto } from 'protobufjs/ext/descriptor.js'
import type { SchemaText } from '../registry.ts'
import { builtInText } from './built-ins.ts'

/** A message of the schema's own file. A record names its message by the path of indexes in this tree. */
export interface Declared {
  fullName: string
  nested: Declared[]
}

interface ProtoFile {
  root: protobuf.Root
  messages: Declared[]
}

/** Text always has a space or a semicolon, which base64 has not. */
const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/

export function parseSchema({ text, references }: SchemaText): ProtoFile {
  const root = new protobuf.Root()
  const imports = new Set([...references, { text }].flatMap((file) => load(file.text, root)))
  for (const name of imports) {
    if (references.some((reference) => reference.name === name)) continue
    const [common, builtIn] = [protobuf.common.get(name)?.nested, builtInText(name)]
    if (common) root.addJSON(common)
    else if (builtIn) for (const further of load(builtIn, root)) imports.add(further)
  }
  foldMapEntries(root)
  return { root, messages: messagesOf(text) }
}

export function messagesOf(text: string): Declared[] {
  if (BASE64.test(text.trim())) {
    const file = descriptorIn(text)
    const declare = (scope: string, { name, nestedType = [] }: IDescriptorProto): Declared => ({
      fullName: `${scope}.${name}`,
      nested: nestedType.map((nested) => declare(`${scope}.${name}`, nested)),
    })
    return (file.messageType ?? []).map((message) => declare(file.package ? `.${file.package}` : '', message))
  }
  // The file is parsed alone, since it may share its package with a reference.
  const { root, package: name } = protobuf.parse(text, { keepCase: true })
  const declaredIn = (scope: protobuf.NamespaceBase): Declared[] =>
    typesIn(scope).map((type) => ({ fullName: type.fullName, nested: declaredIn(type) }))
  return declaredIn(name ? root.define(name) : root)
}

/** The message, with every type that it can hold resolved. Throws if one is not defined. */
export function resolvedType(root: protobuf.Root, fullName: string): protobuf.Type {
  const message = root.lookupType(fullName)
  const reached = new Set([message])
  for (const type of reached) {
    type.setup()
    for (const { resolvedType: held } of type.fieldsArray) if (held instanceof protobuf.Type) reached.add(held)
  }
  return message
}

function typesIn(scope: protobuf.NamespaceBase): protobuf.Type[] {
  return scope.nestedArray.filter((nested) => nested instanceof protobuf.Type)
}

function descriptorIn(text: string): IFileDescriptorProto {
  return descriptors.FileDescriptorProto.decode(Buffer.from(text, 'base64')) as IFileDescriptorProto
}

/** Adds a file's types to `root`, and returns its imports. Some registries answer with the descriptor that a client sent. */
function load(text: string, root: protobuf.Root): string[] {
  if (!BASE64.test(text.trim())) {
    const { imports = [], weakImports = [] } = protobuf.parse(text, root, { keepCase: true })
    return [...imports, ...weakImports]
  }
  const file = descriptorIn(text)
  const scope = file.package ? root.define(file.package) : root
  const context = { edition: editionOf(file), keepCase: true, features: featuresOf(file) }
  for (const message of file.messageType ?? []) scope.add(protobuf.Type.fromDescriptor(message, context))
  for (const choices of file.enumType ?? []) scope.add(protobuf.Enum.fromDescriptor(choices, context))
  for (const extension of file.extension ?? []) scope.add(protobuf.Field.fromDescriptor(extension, context))
  return (file.dependency ?? []) as string[]
}

function editionOf({ syntax, edition }: IFileDescriptorProto): string {
  if (syntax !== 'editions') return syntax || 'proto2'
  return String(
    descriptors.FileDescriptorProto.root.lookupEnum('google.protobuf.Edition').valuesById[Number(edition)],
  ).replace('EDITION_', '')
}

/** A file's features, as the text parser spells them. */
function featuresOf({ options }: IFileDescriptorProto): Record<string, unknown> | undefined {
  const { features } = (options ?? {}) as { features?: protobuf.Message }
  if (!features) return undefined
  const entries = Object.entries(features.$type.toObject(features, { enums: String }))
  return Object.fromEntries(
    entries.map(([name, value]) => [name.replace(/[A-Z]/g, (big) => `_${big.toLowerCase()}`), value]),
  )
}

/** A registry that turns a descriptor into text spells each map as a list of messages with the option `map_entry`. */
function foldMapEntries(scope: protobuf.NamespaceBase): void {
  for (const nested of scope.nestedArray) if (nested instanceof protobuf.Namespace) foldMapEntries(nested)
  if (!(scope instanceof protobuf.Type)) return
  for (const field of scope.fieldsArray.filter(({ repeated }) => repeated)) {
    const entry = scope.lookup(field.type, [protobuf.Type])
    if (!(entry instanceof protobuf.Type) || entry.options?.map_entry !== true) continue
    const { 1: key, 2: value } = entry.fieldsById
    if (key && value) scope.remove(field).add(new protobuf.MapField(field.name, field.id, key.type, value.type))
  }
}
