import type { SchemaReference } from '../../api/formats.ts'
import { MillraceError, messageOf } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'
import { readJson } from '../../common/read-json.ts'

export interface Registry {
  /** One, or several with commas between them. */
  url: string
  username?: string
  password?: string
  /** For a bearer token, and what goes with it. */
  headers?: Record<string, string>
}

export interface SchemaText {
  text: string
  /** What it refers to, directly or not, with dependencies first. */
  references: { name: string; text: string }[]
}

interface RegisteredSchema extends SchemaText {
  type: string
}

/** A schema as the REST API spells it. */
export interface Entry {
  schema: string
  schemaType?: string
  references?: SchemaReference[]
}

interface Answer {
  url: string
  status: number
  body: Partial<Entry & { id: number; error_code: number; message: string }>
}

const TIMEOUT_MS = 5000
const MAX_ANSWER_BYTES = 16 * 2 ** 20
const MAX_ID = 2 ** 31 - 1
const MAX_REFERENCES = 500
const MAX_REASON_LENGTH = 500
const SUBJECT_NOT_FOUND = 40401
const VERSION_NOT_FOUND = 40402
const SCHEMA_NOT_FOUND = 40403

/** For each list of URLs in the job's settings, the one that answered last. */
const lastAnswered = new Map<string, string>()

/** `id` is a number, or a GUID. Undefined if the registry has no such schema. */
export async function fetchSchema(registry: Registry, id: number | string): Promise<RegisteredSchema | undefined> {
  const path = typeof id === 'number' ? `schemas/ids/${id}` : `schemas/guids/${id}`
  const answer = await ask(registry, path)
  if (answer.body.error_code === SCHEMA_NOT_FOUND) return undefined
  // Stray bytes may spell an id beyond the range, or a GUID where the registry has none. It then answers as for a wrong
  // URL, which must block the job, so an id that it can understand decides.
  const isUnknownPath = answer.status === 400 || answer.status === 404
  if (
    isUnknownPath &&
    (typeof id === 'string' || id > MAX_ID) &&
    isMissing(await ask(registry, `schemas/ids/${MAX_ID}`))
  )
    return undefined
  return withReferences(registry, entryIn(answer, path))
}

export async function fetchLatest(registry: Registry, subject: string): Promise<RegisteredSchema & { id: number }> {
  const path = `${pathOf(subject)}/versions/latest`
  const answer = await ask(registry, path)
  return { ...(await withReferences(registry, entryIn(answer, path))), id: idIn(answer, path) }
}

/** The schema's id under the subject. It is looked up first, so that a job needs the right to register only if it is new. */
export async function idUnder(
  registry: Registry,
  subject: string,
  entry: Entry,
  mayRegister: boolean,
): Promise<number> {
  let answer = await ask(registry, pathOf(subject), entry)
  if (isMissing(answer) && mayRegister) answer = await ask(registry, `${pathOf(subject)}/versions`, entry)
  else if (isMissing(answer))
    throw unavailable(
      answer.url,
      'SubjectMissing',
      `does not have the job's schema under the subject ${subject}. Register it, or set auto.register.schemas to true.`,
    )
  if (answer.status !== 409 && answer.status !== 422) return idIn(answer, pathOf(subject))
  const reason = String(answer.body.message).replace(/\s+/g, ' ').slice(0, MAX_REASON_LENGTH)
  throw new MillraceError(
    'SchemaRefused',
    `The schema registry at ${answer.url} refuses the job's schema for the subject ${subject}. Change the schema, or the subject's settings. It says: ${reason}`,
  )
}

export async function withReferences(registry: Registry, root: Entry): Promise<RegisteredSchema> {
  const references: SchemaText['references'] = []
  const seen = new Set<string>()
  const follow = async (entry: Entry) => {
    for (const { name, subject, version } of entry.references ?? []) {
      if (seen.has(name)) continue
      if (seen.add(name).size > MAX_REFERENCES)
        throw new MillraceError('SchemaUnusable', `A schema has more than ${MAX_REFERENCES} references.`)
      const path = `${pathOf(subject)}/versions/${Number(version)}?deleted=true`
      const referred = entryIn(await ask(registry, path), path)
      await follow(referred)
      references.push({ name, text: referred.schema })
    }
  }
  await follow(root)
  return { type: root.schemaType ?? 'AVRO', text: root.schema, references }
}

const pathOf = (subject: string) => `subjects/${encodeURIComponent(subject)}`

const isMissing = ({ body }: Answer) =>
  [SUBJECT_NOT_FOUND, VERSION_NOT_FOUND, SCHEMA_NOT_FOUND].includes(Number(body.error_code))

const unavailable = (url: string, code: FailureCode, reason: string) =>
  new MillraceError(code, `The schema registry at ${url} ${reason}`, { retriable: true })

function entryIn(answer: Answer, path: string): Entry {
  if (answer.status === 200 && typeof answer.body.schema === 'string') return answer.body as Entry
  throw refusal(answer, path)
}

function idIn(answer: Answer, path: string): number {
  if (answer.status === 200 && typeof answer.body.id === 'number') return answer.body.id
  throw refusal(answer, path)
}

function refusal(answer: Answer, path: string): MillraceError {
  const { url, status } = answer
  if (isMissing(answer)) return unavailable(url, 'SubjectMissing', `has no ${path}. Register the schema.`)
  if (status === 401 || status === 403)
    return unavailable(
      url,
      'NotAuthorized',
      `answers ${status} for ${path}. Check the connection's username and passwordSecretRef, or basic.auth.user.info or bearer.auth.token.`,
    )
  return unavailable(
    url,
    'RegistryUnavailable',
    `answers ${status} without a schema for ${path}. Check its URL, and its log.`,
  )
}

/** Asks one URL after another, until one answers without a fault of its own. With `entry`, it posts that. */
async function ask(registry: Registry, path: string, entry?: Entry): Promise<Answer> {
  const urls = registry.url.split(',')
  const last = lastAnswered.get(registry.url)
  let failure: unknown
  for (const url of last === undefined ? urls : new Set([last, ...urls])) {
    try {
      const answer = await askAt(url, registry, path, entry)
      if (answer.status >= 500 || answer.status === 408 || answer.status === 429) throw refusal(answer, path)
      lastAnswered.set(registry.url, url)
      return answer
    } catch (error) {
      failure ??= error
    }
  }
  throw failure
}

async function askAt(url: string, registry: Registry, path: string, entry: Entry | undefined): Promise<Answer> {
  const { username, password = '' } = registry
  const type = 'application/vnd.schemaregistry.v1+json'
  const headers = {
    accept: `${type}, application/json`,
    ...(entry && { 'content-type': type }),
    ...(username !== undefined && {
      authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
    }),
    ...registry.headers,
  }
  try {
    const response = await fetch(`${url.replace(/\/+$/, '')}/${path}`, {
      ...(entry && { method: 'POST', body: JSON.stringify(entry) }),
      headers,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    return { url, status: response.status, body: (await readJson(response, MAX_ANSWER_BYTES)) ?? {} }
  } catch (error) {
    const cause = error instanceof Error && error.cause !== undefined ? error.cause : error
    throw unavailable(
      url,
      'RegistryUnavailable',
      `cannot be reached: ${messageOf(cause)}. Check its URL, and that it is up.`,
    )
  }
}
