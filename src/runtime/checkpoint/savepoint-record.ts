// A savepoint's `savepoint.json`. It is written last, so a savepoint that has one is complete.

import { createHash } from 'node:crypto'
import { z } from 'zod'
import { MillraceError } from '../../common/errors.ts'
import { decodeText } from '../../common/text.ts'
import { decodeCheckpoint, encodeCheckpoint, type StoredCheckpoint } from './record.ts'

const SAVEPOINT_VERSION = 1

export interface SavepointRecord {
  time: string
  /** The consumer groups and the state topic of the job that the savepoint was taken of. A fork must use others. */
  origin: { groupIds: string[]; stateTopic?: string }
  /** Its state's pointers lead into the files beside it. */
  checkpoint: StoredCheckpoint
}

const storedSchema = z.object({
  time: z.string(),
  origin: z.object({ groupIds: z.array(z.string()), stateTopic: z.string().optional() }),
  checkpoint: z.looseObject({}),
})

/** The digest covers the content and not the bytes, so that a file whose line ends were converted still opens. */
const digestOf = (content: unknown) => createHash('sha256').update(JSON.stringify(content)).digest('hex')

export function encodeSavepoint({ time, origin, checkpoint }: SavepointRecord): string {
  const content = {
    version: SAVEPOINT_VERSION,
    time,
    origin,
    checkpoint: JSON.parse(encodeCheckpoint(checkpoint)) as unknown,
  }
  return `${JSON.stringify({ ...content, sha256: digestOf(content) }, undefined, 2)}\n`
}

export function damagedSavepoint(url: string, reason: string): MillraceError {
  return new MillraceError(
    'SavepointDamaged',
    `The savepoint ${url} is damaged: ${reason}. Use another, or copy it again.`,
  )
}

export function decodeSavepoint(bytes: Buffer, url: string): SavepointRecord {
  let json: { version?: unknown; sha256?: unknown }
  try {
    json = { ...(JSON.parse(decodeText(bytes, url)) as object) }
  } catch {
    throw damagedSavepoint(url, 'its savepoint.json is not JSON')
  }
  const { sha256, ...content } = json
  if (typeof content.version === 'number' && content.version > SAVEPOINT_VERSION) {
    const message = `The savepoint ${url} has version ${content.version}, and this Millrace reads up to ${SAVEPOINT_VERSION}. Use a newer Millrace.`
    throw new MillraceError('SavepointTooNew', message)
  }
  const stored = storedSchema.safeParse(content).data
  if (stored === undefined || sha256 !== digestOf(content))
    throw damagedSavepoint(url, 'its savepoint.json does not match its checksum')
  return { ...stored, checkpoint: decodeCheckpoint(JSON.stringify(stored.checkpoint), url) }
}
