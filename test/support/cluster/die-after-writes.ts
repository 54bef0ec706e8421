// Preloaded into an operator: kills it as soon as the API server has answered that many of its writes to jobs' objects.
import { subscribe } from 'node:diagnostics_channel'

let left = Number(process.env.DIE_AFTER_WRITES)
subscribe('http.client.response.finish', ({ request: { method, path } }) => {
  if (method !== 'GET' && !path.includes('/leases') && --left === 0) process.kill(process.pid, 'SIGKILL')
})
