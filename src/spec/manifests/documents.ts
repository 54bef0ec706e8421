import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseAllDocuments,
  stringify,
  type Tags,
} from 'yaml'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { readInput } from '../../common/read-input.ts'
import { decodeText } from '../../common/text.ts'
import { type FieldPath, formatProblem, type Problem } from '../problems.ts'

/** Room for a whole rendered chart. */
const MAX_FILE_BYTES = 16 * 2 ** 20

/** One Kubernetes object in a file, which knows the line of each of its fields. */
export class ManifestDocument {
  readonly file: string
  readonly value: Record<string, unknown>
  readonly #yaml: { document: Document; lines: LineCounter; prefix: FieldPath }

  constructor(
    file: string,
    value: Record<string, unknown>,
    yaml: { document: Document; lines: LineCounter; prefix: FieldPath },
  ) {
    this.file = file
    this.value = value
    this.#yaml = yaml
  }

  /** As `file:line: field: message`. A missing field is reported at its parent. */
  describe(problem: Problem): string {
    return `${this.file}:${this.#find(problem.path).line}: ${formatProblem(problem)}`
  }

  /** The line on which a field's text starts, if it is a `|` block, whose lines are the file's lines. */
  firstLineOfBlock(path: FieldPath): number | undefined {
    const { node } = this.#find(path)
    return isScalar(node) && node.type === 'BLOCK_LITERAL' ? this.#lineOf(node) + 1 : undefined
  }

  #find(path: FieldPath): { node: unknown; line: number } {
    const { document, prefix } = this.#yaml
    let node: unknown = document.contents
    let line = this.#lineOf(document.contents)
    for (const key of [...prefix, ...path]) {
      if (isAlias(node)) node = node.resolve(document)
      const pair = isMap(node)
        ? node.items.find((item) => isScalar(item.key) && String(item.key.value).trim() === String(key).trim())
        : undefined
      node = isSeq(node) ? node.items[Number(key)] : pair?.value
      const anchor = pair?.key ?? node
      if (isNode(anchor)) line = this.#lineOf(anchor)
    }
    return { node, line }
  }

  #lineOf(node: Node | null): number {
    return this.#yaml.lines.linePos(node?.range?.[0] ?? 0).line
  }
}

export function invalidManifest(lines: readonly string[]): MillraceError {
  return new MillraceError('InvalidManifest', lines.join('\n'))
}

/** `-` is standard input. */
export async function readDocuments(path: string): Promise<ManifestDocument[]> {
  const { name, bytes } = await readInput(path, MAX_FILE_BYTES)
  return parseDocuments(decodeText(bytes, name), name)
}

/** kubectl reads YAML 1.1, where `yes` is true, but keeps dates and `1:30` as text. */
function asKubectlReads(tags: Tags): Tags {
  return tags.filter((tag) => typeof tag === 'string' || (!tag.tag.endsWith(':timestamp') && tag.format !== 'TIME'))
}

/** As kubectl reads it, with quotes around text such as `no`. */
export function toYaml(value: unknown): string {
  return stringify(value, { compat: 'yaml-1.1', lineWidth: 0, aliasDuplicateObjects: false })
}

export function parseDocuments(text: string, file: string): ManifestDocument[] {
  const lines = new LineCounter()
  const options = {
    version: '1.1',
    customTags: asKubectlReads,
    lineCounter: lines,
    prettyErrors: false,
    logLevel: 'error',
  } as const
  return parseAllDocuments(text, options).flatMap((document) => {
    const failure = (offset: number, message: string) =>
      invalidManifest([`${file}:${lines.linePos(offset).line}: ${message}`])
    const [error] = document.errors
    if (error) throw failure(error.pos[0], `this is not valid YAML: ${error.message}.${pasteHint(text, error.pos[0])}`)
    const start = document.contents?.range[0] ?? 0
    let value: unknown
    try {
      // Through JSON, as on the way to the API server. That also refuses an alias that contains itself.
      value = JSON.parse(JSON.stringify(document.toJS()))
    } catch (cause) {
      throw failure(start, `this is not valid YAML: ${messageOf(cause).split('\n')[0]}.`)
    }
    if (value === null) return []
    const items =
      isObject(value) && value.kind === 'List' && Array.isArray(value.items) ? (value.items as unknown[]) : undefined
    return (items ?? [value]).map((item, index) => {
      if (!isObject(item)) throw failure(start, 'expected a Kubernetes object, with apiVersion and kind.')
      return new ManifestDocument(file, item, { document, lines, prefix: items ? ['items', index] : [] })
    })
  })
}

/** What comes along when a manifest is copied from a page, and is hard to see. */
function pasteHint(text: string, offset: number): string {
  const [line = ''] = text.slice(text.lastIndexOf('\n', offset) + 1).split('\n', 1)
  if (line.startsWith('```')) return ' Remove the ``` lines.'
  return /[\u00A0\u2000-\u200B\u3000]/.test(line)
    ? ' The line has a non-breaking or other special space; type it again.'
    : ''
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
