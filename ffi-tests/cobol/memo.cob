*> The memo's entries from COBOL: a list of records in an area.
identification division.
program-id. memo.

data division.
working-storage section.
01 storage-space  pic x(40000).
01 area-words     binary-long value 10000.
01 item-words     binary-long value 8.
01 pool           usage pointer.
01 head           usage pointer value null.
01 item-pointer   usage pointer.
01 live-blocks    binary-long.
01 counter        binary-long.
01 total          binary-long value 0.

linkage section.
01 item.
   05 item-next   usage pointer.
   05 item-amount binary-long.
   05 item-name   pic x(20).

procedure division.
    set pool to address of storage-space
    call "area_" using area-words pool returning omitted
    perform varying counter from 1 by 1 until counter > 100
        call "alloc_" using item-words pool item-pointer returning omitted
        set address of item to item-pointer
        if item not = low-values
            display "a block is not zeroed" upon syserr
            stop run returning 1
        end-if
        move counter to item-amount
        move all "x" to item-name
        set item-next to head
        set head to item-pointer
    end-perform
    call "area_no_alloc_" using pool returning live-blocks
    if live-blocks not = 100
        display "the count is " live-blocks upon syserr
        stop run returning 1
    end-if

    perform until head = null
        set item-pointer to head
        set address of item to item-pointer
        add item-amount to total
        set head to item-next
        call "freen_" using item-pointer returning omitted
    end-perform
    call "area_no_alloc_" using pool returning live-blocks
    if total not = 5050 or live-blocks not = 0
        display "the total is " total ", with " live-blocks " blocks left" upon syserr
        stop run returning 1
    end-if
    stop run returning 0.
