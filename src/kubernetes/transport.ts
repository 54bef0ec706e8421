import type { IncomingMessage } from 'node:http'
import { Agent, type RequestOptions, request } from 'node:https'
import { text } from 'node:stream/consumers'
import { pause } from '../common/time.ts'
import { refusal, retryAfterMs, unanswered } from './errors.ts'

export interface Endpoint {
  server: string
  /** The namespace of the kubeconfig's context, or of this pod. */
  namespace?: string
  /** Asked before every request, because tokens and certificates rotate. */
  credentials(): Promise<RequestOptions>
}

interface ApiRequest {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  path: string
  query?: Record<string, string | undefined>
  body?: unknown
  contentType?: string
  accept?: string
  signal?: AbortSignal
}

const DEADLINE_MS = 10_000
/** Shorter than the time after which load balancers drop an idle connection without a word. */
const IDLE_SOCKET_MS = 30_000
/** As many as the operator has requests under way in a burst. With fewer, most of its time goes to TLS handshakes. */
const MAX_IDLE_SOCKETS = 160
/** As in client-go. */
const MAX_RESENDS = 10

/**
 * JSON over HTTPS, on connections that are kept open. It sends a request again only when the server asks for that with
 * `Retry-After`. After any other failure, only the caller knows whether a retry is safe.
 */
export class Transport {
  /** Told of every answer's status, for metrics. */
  onAnswer: (method: string, status: number) => void = () => {}
  readonly #endpoint: Endpoint
  readonly #deadlineMs: number
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: MAX_IDLE_SOCKETS, timeout: IDLE_SOCKET_MS })
  readonly #closed = new AbortController()

  constructor(endpoint: Endpoint, deadlineMs = DEADLINE_MS) {
    this.#endpoint = endpoint
    this.#deadlineMs = deadlineMs
  }

  async send<Answer>(call: ApiRequest): Promise<Answer> {
    using deadline = new Deadline(this.#deadlineMs, call.signal)
    try {
      return JSON.parse(await text(await this.#open(call, deadline))) as Answer
    } catch (error) {
      throw unanswered(describe(call), deadline.explain(error))
    }
  }

  /** Yields one value a line until the server ends the response. Fails if nothing comes for `silenceMs`. */
  async *stream<Line>(call: ApiRequest, silenceMs: number): AsyncGenerator<Line> {
    using deadline = new Deadline(silenceMs, call.signal)
    try {
      const response = await this.#open(call, deadline)
      let partial = ''
      for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
        deadline.restart()
        const lines = chunk.split('\n')
        lines[0] = partial + lines[0]
        partial = lines.pop() ?? ''
        for (const line of lines) yield JSON.parse(line) as Line
      }
    } catch (error) {
      throw unanswered(describe(call), deadline.explain(error))
    }
  }

  /** The response as it comes, for as long as it lasts. Only the wait for its start has a deadline. */
  async open(call: ApiRequest): Promise<IncomingMessage> {
    using deadline = new Deadline(this.#deadlineMs, call.signal)
    return await this.#open(call, deadline).catch((error: unknown) => {
      throw unanswered(describe(call), deadline.explain(error))
    })
  }

  close(): void {
    this.#closed.abort()
    this.#agent.destroy()
  }

  async #open(call: ApiRequest, deadline: Deadline): Promise<IncomingMessage> {
    // A write that left much later than it was decided on could come from an operator that no longer leads.
    const lastSendAt = performance.now() + this.#deadlineMs
    for (let resends = 0; ; resends++) {
      const response = await this.#request(call, deadline.signal)
      const status = response.statusCode ?? 0
      this.onAnswer(call.method, status)
      if (status < 300) return response
      const error = refusal(describe(call), status, detailOf(await text(response)))
      const waitMs = retryAfterMs(status, response.headers['retry-after'])
      if (waitMs === undefined) throw error
      // The wait comes before a failure too, so that no caller's own retry is early. Jitter spreads a burst out.
      await deadline.sitOut(waitMs * (1 + Math.random() / 5), this.#closed.signal)
      // A write that got a 5xx may have taken effect. Sent again, it would look like a conflict with someone else's.
      const isSafe = call.method === 'GET' || status === 429
      const isOver = deadline.signal.aborted || this.#closed.signal.aborted || performance.now() > lastSendAt
      if (!isSafe || isOver || resends === MAX_RESENDS) throw error
    }
  }

  async #request(call: ApiRequest, signal: AbortSignal): Promise<IncomingMessage> {
    const url = new URL(this.#endpoint.server.replace(/\/$/, '') + call.path)
    for (const [name, value] of Object.entries(call.query ?? {})) if (value) url.searchParams.set(name, value)
    const credentials = await this.#endpoint.credentials()
    const body = call.body === undefined ? undefined : Buffer.from(toJson(call.body))
    return new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request(url, { agent: this.#agent, ...credentials, method: call.method, signal }, resolve)
      outgoing.setHeader('accept', call.accept ?? 'application/json').setHeader('user-agent', 'millrace')
      if (body) outgoing.setHeader('content-type', call.contentType ?? 'application/json')
      // Node sends a DELETE's body with neither a length nor chunks unless it is told.
      if (body) outgoing.setHeader('content-length', body.length)
      outgoing.on('error', reject).end(body)
    })
  }
}

/** Aborts after `ms`, or when `parent` does. */
class Deadline {
  readonly #controller = new AbortController()
  readonly #abort = () => this.#controller.abort()
  readonly #ms: number
  readonly #parent: AbortSignal | undefined
  readonly signal = this.#controller.signal
  #timer: NodeJS.Timeout

  constructor(ms: number, parent: AbortSignal | undefined) {
    this.#ms = ms
    this.#timer = this.#start()
    this.#parent = parent
    if (parent?.aborted) this.#abort()
    parent?.addEventListener('abort', this.#abort)
  }

  restart(): void {
    this.#timer.refresh()
  }

  /** Stops the deadline for a wait of `ms`, and then starts it afresh. */
  async sitOut(ms: number, stop: AbortSignal): Promise<void> {
    clearTimeout(this.#timer)
    await pause(ms, AbortSignal.any([this.signal, stop]))
    this.#timer = this.#start()
  }

  /** Returns the reason for the abort, if there was one, since an aborted socket says only "aborted". */
  explain(error: unknown): unknown {
    return this.signal.aborted ? this.signal.reason : error
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer)
    this.#parent?.removeEventListener('abort', this.#abort)
  }

  #start(): NodeJS.Timeout {
    return setTimeout(() => this.#controller.abort(new Error(`nothing came within ${this.#ms} ms`)), this.#ms)
  }
}

/** The server reads an apply's body as YAML, which refuses these characters and half a surrogate pair. */
function toJson(body: unknown): string {
  return JSON.stringify(body, (_, value: unknown) =>
    typeof value === 'string' ? value.toWellFormed() : value,
  ).replace(
    /[\x7f-\x9f\u2028\u2029\ufffe\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

function describe({ method, path }: ApiRequest): string {
  return `${method} ${path}`
}

/** The API server sends a Status object; a proxy in front of it may send anything. */
function detailOf(body: string): string {
  try {
    const { message } = JSON.parse(body) as { message?: unknown }
    return typeof message === 'string' ? message : body
  } catch {
    return body.trim()
  }
}
