import { isUtf8 } from 'node:buffer'
import { MillraceError } from './errors.ts'

/**
 * The text of a file that a user saved: UTF-8 or UTF-16, with or without a byte-order mark, with any line ending.
 * A legacy code page cannot be told from another, so it is refused.
 */
export function decodeText(bytes: Buffer, file: string): string {
  const encoding = detectEncoding(bytes)
  try {
    // TextDecoder drops one mark; files joined with `cat` have more, each at the start of a line.
    return new TextDecoder(encoding, { fatal: true })
      .decode(bytes)
      .replace(/\r\n?/g, '\n')
      .replace(/^\uFEFF+/gm, '')
  } catch (cause) {
    const where = encoding === 'utf-8' ? `${file}:${firstInvalidLine(bytes)}` : file
    const message = `${where}: this is not valid ${encoding.toUpperCase()} text. Save the file as UTF-8.`
    throw new MillraceError('InvalidEncoding', message, { cause })
  }
}

/** For properties and PEM files. Java saves these as Latin-1, which is therefore the one code page to expect. */
export function decodeJavaText(bytes: Buffer, file: string): string {
  const isLatin1 = detectEncoding(bytes) === 'utf-8' && !isUtf8(bytes)
  return decodeText(isLatin1 ? Buffer.from(bytes.toString('latin1')) : bytes, file)
}

function detectEncoding([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return 'utf-16be'
  return 'utf-8'
}

function firstInvalidLine(bytes: Buffer): number {
  const lines = bytes.toString('latin1').split('\n')
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1
}
