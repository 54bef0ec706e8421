import { defineJob, formats, type Stream, states } from 'millrace'
import { z } from 'zod'

const Login = z.object({ user: z.string(), ok: z.boolean(), at: z.coerce.date() })

// A login that succeeds after three failures within five minutes may be a break-in.
export default defineJob(({ source }) => {
  const alerts: Stream<{ user: string; time: number }> = source('logins', { value: formats.json(Login) })
    .flatMap((record) => (record.value ? [record.value] : []))
    .withEventTime((login) => login.at, { delay: '30s' })
    .keyBy((login) => login.user)
    .process({
      name: 'break-ins',
      state: { failures: states.list<number>({ ttl: '5m' }) },
      onItem(login, { key, time, state, emit }) {
        if (!login.ok) return state.failures.push(time)
        if (state.failures.length >= 3) emit({ user: key, time })
        state.failures.clear()
      },
    })

  alerts.toKafka('alerts', ({ user, time }) => ({ key: user, value: new Date(time).toISOString() }))
})
