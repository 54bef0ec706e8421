import { defineJob, type State } from 'millrace'

export default defineJob(({ source }) => {
  source('in')
    .mapToPair((record) => [record.value, record.timestamp])
    .mapWithState(
      (_user, time, state: State<{ visits: number; lastSeen?: number }>) => {
        state.update({ visits: (state.getOption()?.visits ?? 0) + 1, lastSeen: time })
        return state.get().visits
      },
      { timeout: '1d' },
    )
    .mapPartitions((visits) => [{ count: visits.length, newKeys: visits.filter((n) => n === 1).length }])
    .foreachBatch(async (batch) => {
      const parts = await batch.collect()
      const sum = (field: 'count' | 'newKeys') => parts.reduce((total, part) => total + part[field], 0)
      console.log(JSON.stringify({ count: sum('count'), newKeys: sum('newKeys'), ms: Date.now() - batch.time }))
    })
})
