import { duration } from '../format.ts'
import type { Snapshot } from '../model.ts'
import { createBatches } from './batches.ts'
import { createCharts } from './charts.ts'
import { byId, clock, setText } from './dom.ts'
import { createGraph } from './graph.ts'
import { createErrors, createExecutors, createPartitions, createState } from './lists.ts'

/** Several snapshots' worth. The driver's thread may be busy in job code, or gone. */
const SILENCE_MS = 3500

const views = [
  showHeader,
  createCharts(),
  createErrors(),
  createBatches(),
  createPartitions(),
  createExecutors(),
  createState(),
  createGraph(),
]
let heard = { at: performance.now(), time: Date.now() }

function showHeader({ job, verdict, time }: Snapshot): void {
  document.title = `${verdict.title} · ${job.name}`
  setText(byId('name'), job.name)
  setText(
    byId('about'),
    `${job.namespace} · revision ${job.revision.slice(0, 8)} · up ${duration(Math.max(time - job.startedAt, 1000))}`,
  )
  byId('verdict').dataset.level = verdict.level
  setText(byId('verdict-title'), verdict.title)
  setText(byId('verdict-detail'), verdict.detail)
}

function connect(): void {
  const events = new EventSource('api/events')
  events.addEventListener('message', ({ data }: MessageEvent<string>) => {
    const snapshot = JSON.parse(data) as Snapshot
    heard = { at: performance.now(), time: snapshot.time }
    byId('offline').hidden = true
    for (const show of views) show(snapshot)
  })
  // A browser gives up for good on an error status, which a proxy answers while the driver restarts.
  events.addEventListener('error', () => {
    events.close()
    setTimeout(connect, 1000)
  })
}

setInterval(() => {
  if (performance.now() - heard.at < SILENCE_MS) return
  setText(byId('offline'), `The driver does not answer. This is how it was at ${clock(heard.time)}.`)
  byId('offline').hidden = false
}, 500)
connect()
