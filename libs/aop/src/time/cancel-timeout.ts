/** As `clearTimeout`, for a timer that is set and cleared for each call. */
export function cancelTimeout(timer: NodeJS.Timeout | undefined): void {
  // Node keeps a list for each delay, and rebuilds it for every call unless the last timer leaves unreferenced.
  timer?.unref?.();
  clearTimeout(timer);
}
