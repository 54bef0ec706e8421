import { createReadStream } from 'node:fs'
import { codeOf, MillraceError, messageOf } from './errors.ts'

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder; name the files in it',
}

/** A file that was named on the command line. `-` is standard input. */
export async function readInput(path: string, maxBytes: number): Promise<{ name: string; bytes: Buffer }> {
  const name = path === '-' ? 'stdin' : path
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of (path === '-' ? process.stdin : createReadStream(path)) as AsyncIterable<Buffer>) {
      chunks.push(chunk)
      if ((size += chunk.length) > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`)
    }
  } catch (error) {
    throw new MillraceError(
      'InvalidInput',
      `${name}: cannot be read: ${REASONS[codeOf(error) ?? ''] ?? messageOf(error)}.`,
    )
  }
  return { name, bytes: Buffer.concat(chunks) }
}
