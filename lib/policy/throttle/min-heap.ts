export interface HeapItem {
  readonly rank: number;
  /** Its index in the heap that holds it, which that heap keeps up to date. */
  heapIndex: number;
}

/** A binary heap that gives the lowest rank first, and can remove any item, in logarithmic time. */
export class MinHeap<Item extends HeapItem> {
  readonly #items: Item[] = [];

  get first(): Item | undefined {
    return this.#items[0];
  }

  add(item: Item): void {
    this.#settle(item, this.#items.length);
  }

  /** Returns whether the item was here. */
  delete(item: Item): boolean {
    if (this.#items[item.heapIndex] !== item) return false;
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item.heapIndex);
    return true;
  }

  /** Moves the gap at `index` up or down to where `item` belongs, and puts it there. */
  #settle(item: Item, index: number): void {
    const items = this.#items;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (items[parent]!.rank <= item.rank) break;
      this.#put(items[parent]!, index);
      index = parent;
    }
    for (let left = 2 * index + 1; left < items.length; left = 2 * index + 1) {
      const child = left + 1 < items.length && items[left + 1]!.rank < items[left]!.rank ? left + 1 : left;
      if (items[child]!.rank >= item.rank) break;
      this.#put(items[child]!, index);
      index = child;
    }
    this.#put(item, index);
  }

  #put(item: Item, index: number): void {
    this.#items[index] = item;
    item.heapIndex = index;
  }
}
