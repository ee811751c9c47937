//! Areas: relocatable heaps that processes can share.
