import { MillraceError, messageOf } from '../../common/errors.ts'
import { readJson } from '../../common/read-json.ts'
import { Undecodable } from './decoder.ts'

export interface Registry {
  url: string
  username?: string
  password?: string
}

export interface RegisteredSchema {
  id: number
  type: string
  text: string
  /** What it refers to, directly or not, with dependencies first. */
  references: { name: string; text: string }[]
}

interface Answer {
  id?: number
  schema: string
  schemaType?: string
  references?: { name: string; subject: string; version: number }[]
}

const TIMEOUT_MS = 5000
const MAX_ANSWER_BYTES = 16 * 2 ** 20
const MAX_REFERENCES = 500
const SUBJECT_NOT_FOUND = 40401
const SCHEMA_NOT_FOUND = 40403

export async function fetchSchema(registry: Registry, id: number): Promise<RegisteredSchema> {
  return withReferences(registry, id, await get(registry, `schemas/ids/${id}`))
}

export async function fetchLatest(registry: Registry, subject: string): Promise<RegisteredSchema> {
  const root = await get(registry, `subjects/${encodeURIComponent(subject)}/versions/latest`)
  return withReferences(registry, Number(root.id), root)
}

async function withReferences(registry: Registry, id: number, root: Answer): Promise<RegisteredSchema> {
  const references: RegisteredSchema['references'] = []
  const seen = new Set<string>()
  const follow = async (answer: Answer) => {
    for (const { name, subject, version } of answer.references ?? []) {
      if (seen.has(name)) continue
      if (seen.add(name).size > MAX_REFERENCES)
        throw new Undecodable(`its schema ${id} has more than ${MAX_REFERENCES} references`)
      const referred = await get(
        registry,
        `subjects/${encodeURIComponent(subject)}/versions/${Number(version)}?deleted=true`,
      )
      await follow(referred)
      references.push({ name, text: referred.schema })
    }
  }
  await follow(root)
  return { id, type: root.schemaType ?? 'AVRO', text: root.schema, references }
}

async function get({ url, username, password = '' }: Registry, path: string): Promise<Answer> {
  const unavailable = (code: string, reason: string) =>
    new MillraceError(code, `The schema registry at ${url} ${reason}`, { retriable: true })
  const headers: Record<string, string> = { accept: 'application/vnd.schemaregistry.v1+json, application/json' }
  if (username !== undefined)
    headers.authorization = `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`
  let status: number
  let body: Partial<Answer & { error_code: number }> | undefined
  try {
    const response = await fetch(`${url.replace(/\/+$/, '')}/${path}`, {
      headers,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    status = response.status
    body = await readJson(response, MAX_ANSWER_BYTES)
  } catch (error) {
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error
    throw unavailable(
      'RegistryUnavailable',
      `cannot be reached: ${messageOf(cause)}. Check its URL, and that it is up.`,
    )
  }
  if (status === 200 && typeof body?.schema === 'string') return body as Answer
  if (body?.error_code === SCHEMA_NOT_FOUND) throw new Undecodable(`the registry at ${url} has no ${path}`)
  if (body?.error_code === SUBJECT_NOT_FOUND)
    throw unavailable('SubjectMissing', `has no ${path}. Register the schema.`)
  if (status === 401 || status === 403)
    throw unavailable(
      'NotAuthorized',
      `answers ${status}. Check the connection's username and passwordSecretRef, or basic.auth.user.info.`,
    )
  throw unavailable(
    'RegistryUnavailable',
    `answers ${status} without a schema for ${path}. Check its URL, and its log.`,
  )
}
