// Loaded into each process of the job.
import { readFileSync } from 'node:fs'
import { isMainThread } from 'node:worker_threads'

if (isMainThread) {
  // A group of its own lets the firewall tell this process's packets from all others.
  process.setgid(Number(process.env.FIRST_GROUP) + process.pid)

  // A clock cannot be set for one process.
  const now = Date.now
  let offsetMs = 0
  Date.now = () => now() + offsetMs
  process.on('SIGUSR2', () => (offsetMs = Number(readFileSync('clock', 'utf8'))))
}
