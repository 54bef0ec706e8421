import type { Server } from 'node:http'
import { createPageServer, probe } from '../../common/http.ts'
import type { Progress } from './progress.ts'

/** Health does not depend on Kafka or on executors: they could not reach a driver that is not ready. */
export function createStatusServer(progress: Progress): Server {
  return createPageServer({
    '/healthz': () => probe(true),
    '/api/status': () => ({ type: 'application/json; charset=utf-8', body: `${JSON.stringify(progress.current)}\n` }),
  })
}
