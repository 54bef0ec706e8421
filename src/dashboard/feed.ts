import type { ServerResponse } from 'node:http'
import { finished } from 'node:stream/promises'
import type { Page } from '../common/http.ts'
import { settlesWithin } from '../common/time.ts'
import type { Snapshot } from './model.ts'

const EVERY_MS = 1000
const MAX_VIEWERS = 50
const LAST_WORD_MS = 1000

/** Sends open pages a snapshot each second, as server-sent events. Pushing lets a failing driver tell them why. */
export class Feed {
  readonly #snapshot: () => Snapshot
  readonly #viewers = new Set<ServerResponse>()
  #timer: NodeJS.Timeout | undefined

  constructor(snapshot: () => Snapshot) {
    this.#snapshot = snapshot
  }

  page(): Page {
    if (this.#viewers.size >= MAX_VIEWERS) return { status: 503, body: `${MAX_VIEWERS} pages are open already.\n` }
    return { type: 'text/event-stream', body: (response) => this.#add(response) }
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    const last = Array.from(this.#viewers, (viewer) => finished(viewer.end(this.#event())))
    await settlesWithin(Promise.allSettled(last), LAST_WORD_MS)
  }

  #add(viewer: ServerResponse): void {
    this.#viewers.add(viewer)
    viewer.write(`retry: ${EVERY_MS}\n${this.#event()}`)
    this.#timer ??= setInterval(() => this.#send(), EVERY_MS)
    viewer.on('close', () => {
      this.#viewers.delete(viewer)
      if (this.#viewers.size > 0) return
      clearInterval(this.#timer)
      this.#timer = undefined
    })
  }

  /** A slow viewer misses snapshots, rather than queueing them. */
  #send(): void {
    const event = this.#event()
    for (const viewer of this.#viewers) if (!viewer.writableNeedDrain) viewer.write(event)
  }

  #event(): string {
    return `data: ${JSON.stringify(this.#snapshot())}\n\n`
  }
}
