import { defineJob, formats } from 'millrace'
import { z } from 'zod'

const Click = z.object({ user: z.string(), page: z.string(), at: z.coerce.date() })

// A user's visit ends after 30 minutes without a click, by the clicks' own times.
export default defineJob(({ source }) => {
  const visits = source('clicks', { value: formats.json(Click) })
    .flatMap((record) => (record.value ? [record.value] : []))
    .windowByEventTime({
      key: (click) => click.user,
      time: (click) => click.at,
      gap: '30m',
      delay: '1m',
      name: 'visits',
    })
    .aggregate({
      create: (click) => new Set([click.page]),
      add: (pages, click) => pages.add(click.page),
      merge: (a, b) => a.union(b),
    })

  visits
    .map(([user, { start, value }]) => `${user} saw ${value.size} pages from ${new Date(start).toISOString()}`)
    .print()
  visits.late().foreachPartition((clicks) => {
    for (const { user, at } of clicks) console.log(`too late: ${user} at ${at.toISOString()}`)
  })
})
