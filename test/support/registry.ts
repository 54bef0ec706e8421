import { once } from 'node:events'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { cachePath } from '../../dev/cache.ts'
import { unique } from '../../dev/kafka/client.ts'
import { freePort } from '../../dev/ports.ts'
import { outputOf, startServer } from '../../dev/servers/process.ts'

export const DRAFT_7 = 'http://json-schema.org/draft-07/schema#'

const VERSION = '2.3.1.Final'
const CONTENT_TYPE = { 'content-type': 'application/vnd.schemaregistry.v1+json' }
const DOWNLOAD_AND_START_MS = 600_000

async function apicurioJar() {
  const folder = cachePath(`apicurio-${VERSION}`)
  if (!existsSync(folder)) {
    mkdirSync(cachePath(), { recursive: true })
    const work = mkdtempSync(cachePath('download-'))
    try {
      const artifact = `io.apicurio:apicurio-registry-app:${VERSION}:tar.gz:all`
      const args = ['-B', '-q', 'dependency:unpack', `-Dartifact=${artifact}`, `-DoutputDirectory=${join(work, 'app')}`]
      await outputOf('mvn', args, { cwd: work })
      // The rename makes the folder appear whole, also when two runs download at once.
      if (!existsSync(folder)) renameSync(join(work, 'app'), folder)
    } finally {
      rmSync(work, { recursive: true, force: true })
    }
  }
  return join(folder, `apicurio-registry-app-${VERSION}-runner.jar`)
}

/** Apicurio, in memory and behind its copy of Confluent's API, for all the tests of the calling file. */
export function useRegistry() {
  const registry = {
    url: '',
    async call(method, path, body) {
      const response = await fetch(`${registry.url}/${path}`, {
        method,
        headers: CONTENT_TYPE,
        body: JSON.stringify(body),
      })
      if (!response.ok) throw new Error(`The registry answers ${response.status}: ${await response.text()}`)
      return response.json()
    },
    /** Returns the schema's id and subject. */
    async register(schemaType, schema, { subject = unique('subject'), references = [] } = {}) {
      // Apicurio guesses the type from the text, and knows a JSON Schema by its draft.
      const whole = schemaType === 'JSON' ? { $schema: DRAFT_7, ...schema } : schema
      const entry = { schemaType, references, schema: typeof whole === 'string' ? whole : JSON.stringify(whole) }
      return { subject, ...(await registry.call('POST', `subjects/${encodeURIComponent(subject)}/versions`, entry)) }
    },
  }
  let server
  beforeAll(async () => {
    const [jar, port] = [await apicurioJar(), await freePort()]
    const flags = [
      '-Xmx512m',
      '-XX:TieredStopAtLevel=1',
      '-Dquarkus.http.host=127.0.0.1',
      `-Dquarkus.http.port=${port}`,
    ]
    server = await startServer(['java', ...flags, '-jar', jar], /Listening on/, {
      env: { ...process.env, ENABLE_SENTRY: 'false' },
    })
    registry.url = `http://127.0.0.1:${port}/apis/ccompat/v6`
  }, DOWNLOAD_AND_START_MS)
  afterAll(() => server?.stop('SIGKILL'))
  return registry
}

export const guidOf = (id) => `01234567-89ab-cdef-0123-${String(id).padStart(12, '0')}`

/**
 * Stands before a registry, for what Apicurio cannot show: an outage, a login, GUIDs, and an Avro schema with
 * flaws that other registries let through, which is `flawed`. It refuses requests that lack the `required` headers.
 */
export async function proxyTo(registry, required = {}) {
  const proxy = { url: '', isDown: false, required, requests: [], flawed: undefined }
  const answer = async (request) => {
    const body = await buffer(request)
    proxy.requests.push(`${request.method} ${request.url}`)
    if (proxy.isDown) return [503, {}]
    if (Object.entries(proxy.required).some(([name, value]) => request.headers[name] !== value))
      return [401, { error_code: 401 }]
    if (proxy.flawed) return [200, { id: 1, schema: JSON.stringify(proxy.flawed) }]
    const path = request.url.replace(/^\/schemas\/guids\/01234567-89ab-cdef-0123-0*/, '/schemas/ids/')
    const options = { method: request.method, headers: CONTENT_TYPE, ...(body.length > 0 && { body }) }
    const response = await fetch(registry.url + path, options)
    const json = await response.json()
    return [response.status, json.id === undefined ? json : { ...json, guid: guidOf(json.id) }]
  }
  const server = createServer((request, response) => {
    void answer(request).then(([status, json]) => response.writeHead(status).end(JSON.stringify(json)))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const close = () => server.close().closeAllConnections()
  onTestFinished(close)
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}`, close })
}
