import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { unique } from '../../../dev/kafka/client.ts'
import { resolveSettings } from '../../../src/spec/settings.ts'
import { scratch } from '../job.ts'

/**
 * The settings of a pod that has one connection, and these keys in the Secret "logins". As in a pod, `rotate` changes
 * the files and leaves the variables as they were at the start.
 */
export function podWith(connection, secrets = {}, { name = unique('job'), spec } = {}) {
  const mounts = scratch({ 'secrets/logins/.keep': '' })
  const rotate = (keys) => {
    for (const [key, content] of Object.entries(keys)) writeFileSync(join(mounts, 'secrets/logins', key), content)
  }
  rotate(secrets)
  for (const key of ['password', 'ca', 'cert', 'key'])
    vi.stubEnv(
      `MILLRACE_CONNECTION_0_${key.toUpperCase()}`,
      typeof secrets[key] === 'string' ? secrets[key] : undefined,
    )
  onTestFinished(() => void vi.unstubAllEnvs())
  const whole = {
    kafka: { params: { 'bootstrap.servers': '127.0.0.1:1' } },
    sources: [{ name: 'in', subscribe: ['in'] }],
    connections: [connection].flat(),
    ...spec,
  }
  return { rotate, mounts, settings: resolveSettings({ namespace: 'default', name, spec: whole }, { mounts }) }
}
