import { MillraceError } from '../../../common/errors.ts'
import { readInput } from '../../../common/read-input.ts'
import { decodeText } from '../../../common/text.ts'

/** The lines of an `--input` file, but for blank ones. */
export interface Lines {
  file: string
  texts: string[]
  /** The line number of each text in the file, from 1. */
  numbers: number[]
}

const MAX_BYTES = 256 * 2 ** 20
const JSON_FILE = /\.(json|jsonl|ndjson)$/i
const ONE_A_LINE = "Put one value on each line; jq -c '.[]' does that for an array."

export function invalidLine(file: string, number: number, message: string): MillraceError {
  return new MillraceError('InvalidInput', `${file}:${number}: ${message}`)
}

export async function readLines(path: string): Promise<Lines> {
  const { name: file, bytes } = await readInput(path, MAX_BYTES)
  const [texts, numbers]: [string[], number[]] = [[], []]
  // Some DOS tools end a file with Ctrl-Z.
  const all = decodeText(bytes, file).split('\n')
  if (all.at(-1) === '\x1a') all.pop()
  for (const [index, text] of all.entries()) {
    if (text.includes('\0')) throw invalidLine(file, index + 1, 'this is not text. Save the file as UTF-8.')
    if (text.trim() === '') continue
    if (JSON_FILE.test(file) && !isJson(text))
      throw invalidLine(file, index + 1, `this line is not JSON. ${ONE_A_LINE}`)
    texts.push(text)
    numbers.push(index + 1)
  }
  if (/\.json$/i.test(file) && texts.length === 1 && texts[0]!.trim().startsWith('['))
    throw invalidLine(file, numbers[0]!, `the whole array would be one record. ${ONE_A_LINE}`)
  return { file, texts, numbers }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}
